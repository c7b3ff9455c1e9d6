//! The functions of the C library that run on the guest's own fiber, without the kernel: memory, above all.
//!
//! Contract: each is called as its namesake must be. None touches a thread-local.

use std::ffi::{CString, c_void};
use std::os::fd::FromRawFd;
use std::sync::atomic::{AtomicI32, Ordering};

use dlmalloc::{Allocator, Dlmalloc};

use super::fiber::{self, SYSTEM, as_host};
use super::space::is_in_segment;
use super::spares;

/// The number of a system call that Linux lacks, by which the guest's side of this package speaks to the host's.
pub(crate) const OWN_CALL: i64 = 0x7065_6572;

/// Another, which does the work of `realpath`.
pub(crate) const REAL_PATH: i64 = OWN_CALL + 1;

const PAGE: usize = 4_096;

/// They depend on nothing but their arguments, and at most set `errno`.
const PURE: &str = "__errno_location __explicit_bzero_chk __memcpy_chk __memmove_chk __memset_chk __sched_cpucount bcmp \
    bsearch explicit_bzero memchr memcmp memcpy memmove memrchr memset strcat strchr strcmp strcpy strcspn strlen strncmp \
    strncpy strnlen strrchr strspn strstr";
/// Each also with an `f` at its end.
const MATHS: &str = "acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp10 exp2 expm1 fdim floor \
    fma fmax fmin fmod frexp hypot ldexp llround log log10 log1p log2 lround modf nearbyint nextafter pow rint round \
    roundeven sin sincos sinh sqrt tan tanh tgamma trunc";

/// The function that the guest calls directly in the place of `name`, if there is one.
pub(super) fn native(name: &str) -> Option<usize> {
    let is_maths = |known| name == known || name.strip_suffix('f') == Some(known);
    Some(match name {
        "malloc" => malloc as *const (),
        "calloc" => calloc as _,
        "realloc" => realloc as _,
        "free" => free as _,
        "aligned_alloc" | "memalign" => aligned_alloc as _,
        "posix_memalign" => posix_memalign as _,
        "realpath" => realpath as _,
        "pthread_once" => pthread_once as _,
        _ if PURE.split(' ').any(|known| known == name) || MATHS.split(' ').any(is_maths) => real(name)? as _,
        _ => return None,
    } as usize)
}

/// The host's own.
pub(super) fn real(name: &str) -> Option<usize> {
    let name = CString::new(name).ok()?;
    // SAFETY: The name ends with a zero.
    Some(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) } as usize).filter(|&address| address != 0)
}

/// Hands `bytes` to the host. Only the guest may call it.
pub(crate) fn call_kernel(bytes: &[u8]) -> i64 {
    // SAFETY: The kernel only reads them. Outside a guest there is no such call, and it fails.
    unsafe { libc::syscall(OWN_CALL, bytes.as_ptr(), bytes.len()) }
}

/// The stream that the kernel has opened for the guest under this descriptor, which must be taken only once.
pub(crate) fn stream_at(descriptor: i32) -> std::os::unix::net::UnixStream {
    // SAFETY: Nothing else owns it.
    unsafe { FromRawFd::from_raw_fd(descriptor) }
}

/// Asks the kernel, whose peer owns what it gives.
struct Pages;

// SAFETY: Those are fresh pages, and they stay until the heap's peer has gone.
unsafe impl Allocator for Pages {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        let (size, flags) = (size.next_power_of_two(), (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as u64);
        let args = [libc::SYS_mmap as u64, 0, size as u64, 0, flags, 0, 0];
        (fiber::current().map_or(0, |control| fiber::call(control, SYSTEM, args).max(0)) as *mut u8, size, 0)
    }

    fn remap(&self, _: *mut u8, _: usize, _: usize, _: bool) -> *mut u8 {
        std::ptr::null_mut()
    }

    fn free_part(&self, _: *mut u8, _: usize, _: usize) -> bool {
        false
    }

    fn free(&self, _: *mut u8, _: usize) -> bool {
        false
    }

    fn can_release_part(&self, _: u32) -> bool {
        false
    }

    fn allocates_zeros(&self) -> bool {
        true
    }

    fn page_size(&self) -> usize {
        PAGE
    }
}

/// One peer's allocator. All that it has handed out goes with the peer's segments, and needs no destructor.
pub(crate) struct Heap(std::cell::UnsafeCell<Dlmalloc<Pages>>);

impl Heap {
    /// It must outlive the fibers that use it.
    pub fn new() -> Box<Self> {
        let mut allocator = Dlmalloc::new_with_allocator(Pages);
        allocator.set_granularity(256 << 10);
        Box::new(Self(allocator.into()))
    }

    pub(super) fn pointer(&self) -> *mut Self {
        std::ptr::from_ref(self).cast_mut()
    }
}

/// Does `own` if `block` is of the running fiber's heap, and otherwise `shared`. A null one stands for a new block.
fn in_heap_of<T>(block: *mut c_void, own: impl FnOnce(&mut Dlmalloc<Pages>) -> T, shared: impl FnOnce() -> T) -> T {
    // SAFETY: It is that of the running fiber.
    let control = fiber::current().map(|control| unsafe { ((*control).heap.as_ref(), (*control).is_aside) });
    match control {
        Some((Some(heap), is_aside)) if is_in_segment(block.addr()) || block.is_null() && !is_aside => {
            // SAFETY: One fiber runs at a time, and the kernel changes fibers at no call that the allocator makes.
            own(unsafe { &mut *heap.0.get() })
        }
        _ => shared(),
    }
}

fn allocate<T>(own: impl FnOnce(&mut Dlmalloc<Pages>) -> T, shared: impl FnOnce() -> T) -> T {
    in_heap_of(std::ptr::null_mut(), own, shared)
}

unsafe extern "C" fn malloc(size: usize) -> *mut c_void {
    // SAFETY: See the contract.
    allocate(
        |heap| unsafe { heap.c_malloc(size) }.cast(),
        || {
            fiber::current()
                .and_then(|_| spares::take(size))
                .unwrap_or_else(|| as_host(|| unsafe { libc::malloc(size) }))
        },
    )
}

unsafe extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    // SAFETY: See the contract. The block has `length` bytes.
    let own = |heap: &mut Dlmalloc<Pages>| unsafe {
        let length = count.saturating_mul(size);
        let block = heap.c_malloc(length);
        // A large buffer takes no memory while it is only read.
        let pieces = std::slice::from_raw_parts_mut(block.as_mut()?, length).chunks_mut(PAGE / 4);
        pieces.filter(|piece| length < PAGE || **piece != [0; PAGE / 4][..piece.len()]).for_each(|piece| piece.fill(0));
        Some(block.cast())
    };
    // SAFETY: See the contract.
    allocate(|heap| own(heap).unwrap_or_default(), || as_host(|| unsafe { libc::calloc(count, size) }))
}

unsafe extern "C" fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: See the contract.
    in_heap_of(
        block,
        |heap| unsafe { heap.c_realloc(block.cast(), size) }.cast(),
        || as_host(|| unsafe { libc::realloc(block, size) }),
    )
}

unsafe extern "C" fn free(block: *mut c_void) {
    // SAFETY: See the contract. The size is read from the block's header, and is 0 for a null one.
    let shared = || unsafe {
        let kept = fiber::current().and_then(|_| spares::keep(block, libc::malloc_usable_size(block)));
        kept.unwrap_or_else(|| as_host(|| libc::free(block)));
    };
    // SAFETY: See the contract.
    in_heap_of(block, |heap| unsafe { heap.c_free(block.cast()) }, shared);
}

unsafe extern "C" fn aligned_alloc(align: usize, size: usize) -> *mut c_void {
    // SAFETY: See the contract.
    allocate(
        |heap| unsafe { heap.c_memalign(align, size) }.cast(),
        || as_host(|| unsafe { libc::memalign(align, size) }),
    )
}

unsafe extern "C" fn posix_memalign(block: &mut *mut c_void, align: usize, size: usize) -> i32 {
    // SAFETY: See the contract.
    *block = unsafe { aligned_alloc(align, size) };
    if block.is_null() { libc::ENOMEM } else { 0 }
}

/// Its caller frees what it allocates.
unsafe extern "C" fn realpath(path: *const c_void, buffer: *mut c_void) -> *mut c_void {
    let Some(control) = fiber::current() else { return std::ptr::null_mut() };
    // SAFETY: See the contract.
    unsafe {
        let place = if buffer.is_null() { malloc(libc::PATH_MAX as usize) } else { buffer };
        let error = -fiber::call(control, SYSTEM, [REAL_PATH as u64, path as u64, place as u64, 0, 0, 0, 0]);
        if error > 0 {
            free(if buffer.is_null() { place } else { std::ptr::null_mut() });
            libc::__errno_location().write(error as i32);
        }
        if error > 0 { std::ptr::null_mut() } else { place }
    }
}

extern "C" fn pthread_once(state: &AtomicI32, first: extern "C" fn()) -> i32 {
    const BUSY: i32 = 1;
    const DONE: i32 = 2;
    if state.compare_exchange(0, BUSY, Ordering::Relaxed, Ordering::Relaxed).is_ok() {
        first();
        state.store(DONE, Ordering::Relaxed);
    }
    while let Some(control) = fiber::current().filter(|_| state.load(Ordering::Relaxed) == BUSY) {
        fiber::call(control, SYSTEM, [libc::SYS_sched_yield as u64, 0, 0, 0, 0, 0, 0]);
    }
    0
}
