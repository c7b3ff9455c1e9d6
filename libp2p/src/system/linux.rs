//! The functions of the C library that a program which links this package has in place of glibc's.
//! Outside a peer's handler, each passes its call on.

use std::arch::asm;
use std::ffi::{c_int, c_long, c_uint, c_void};
use std::process::Command;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::time::Duration;

use libc::{clockid_t, timespec};
use peerlab::Rng;
use rand::Rng as _;

use super::{HAS_WAITED, PRETENCE, Pretence, set_time};

pub(crate) const IS_SUPPORTED: bool = true;

/// What the clocks read at the start of a run: the first second of 2026, and a machine that has been up for a year.
const WALL_AT_START: Duration = Duration::from_secs(1_767_225_600);
const MONOTONIC_AT_START: Duration = Duration::from_secs(365 * 86_400);
/// Tells a new process which function to call instead of `main`.
const ENTRY_VARIABLE: &str = "PEERLAB_LIBP2P_ENTRY";

type ClockGettime = unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int;

/// # Safety
///
/// As for the C library's: `reading` must be writable.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, reading: *mut timespec) -> c_int {
    let at_start = match clock {
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI => Some(WALL_AT_START),
        libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE | libc::CLOCK_MONOTONIC_RAW | libc::CLOCK_BOOTTIME => {
            Some(MONOTONIC_AT_START)
        }
        _ => None,
    };
    let Some((at_start, Pretence { now, .. })) = at_start.zip(PRETENCE.get()) else {
        // SAFETY: The arguments are the caller's, for the same function.
        return unsafe { glibc_clock_gettime()(clock, reading) };
    };
    let time = at_start + now.since_start().into();
    // SAFETY: The caller promises that it is writable.
    unsafe { reading.write(timespec { tv_sec: time.as_secs() as _, tv_nsec: time.subsec_nanos().into() }) };
    0
}

fn wall_clock() -> timespec {
    let mut reading = timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: It is writable.
    unsafe { clock_gettime(libc::CLOCK_REALTIME, &raw mut reading) };
    reading
}

/// # Safety
///
/// As for the C library's: `copy` must be writable or null.
#[unsafe(no_mangle)]
unsafe extern "C" fn time(copy: *mut libc::time_t) -> libc::time_t {
    let seconds = wall_clock().tv_sec;
    if !copy.is_null() {
        // SAFETY: The caller promises that it is writable.
        unsafe { copy.write(seconds) };
    }
    seconds
}

/// # Safety
///
/// As for the C library's: each must be writable or null.
#[unsafe(no_mangle)]
unsafe extern "C" fn gettimeofday(reading: *mut libc::timeval, zone: *mut [c_int; 2]) -> c_int {
    let timespec { tv_sec, tv_nsec } = wall_clock();
    // SAFETY: The caller promises that they are writable.
    unsafe {
        if !reading.is_null() {
            reading.write(libc::timeval { tv_sec, tv_usec: tv_nsec / 1_000 });
        }
        if !zone.is_null() {
            zone.write([0; 2]);
        }
    }
    0
}

/// glibc's own reads the clock without a system call, which is many times as fast.
fn glibc_clock_gettime() -> ClockGettime {
    static FOUND: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    if FOUND.load(Ordering::Relaxed).is_null() {
        // SAFETY: The name ends with a zero.
        FOUND.store(unsafe { libc::dlsym(libc::RTLD_NEXT, c"clock_gettime".as_ptr()) }, Ordering::Relaxed);
    }
    // SAFETY: The symbol is that function. In a statically linked program it is null, and so `None`.
    let found = unsafe { std::mem::transmute::<*mut c_void, Option<ClockGettime>>(FOUND.load(Ordering::Relaxed)) };
    found.unwrap_or(kernel_clock_gettime)
}

unsafe extern "C" fn kernel_clock_gettime(clock: clockid_t, reading: *mut timespec) -> c_int {
    // SAFETY: The arguments are the caller's, for the same call.
    unsafe { call_kernel(libc::SYS_clock_gettime, [clock.into(), reading as c_long, 0, 0, 0, 0]) as c_int }
}

/// # Safety
///
/// As for the C library's: `length` bytes at `buffer` must be writable.
#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut c_void, length: usize, flags: c_uint) -> isize {
    let Some(pretence) = PRETENCE.get().filter(|_| length > 0) else {
        // SAFETY: The arguments are the caller's, for the same call.
        return unsafe { call_kernel(libc::SYS_getrandom, [buffer as c_long, length as c_long, flags.into(), 0, 0, 0]) }
            as isize;
    };
    let mut rng = Rng::new(pretence.seed);
    // SAFETY: The caller promises that they are writable, and they are initialised before they are borrowed.
    rng.fill_bytes(unsafe {
        buffer.write_bytes(0, length);
        std::slice::from_raw_parts_mut(buffer.cast(), length)
    });
    PRETENCE.set(Some(Pretence { seed: rng.bits(), ..pretence }));
    length as isize
}

/// getrandom 0.2, and so `ring` and `rand` 0.8, ask the kernel through this. On both architectures, a
/// variadic function gets its whole numbers in the registers that these arguments have.
///
/// # Safety
///
/// As for the C library's: the arguments must suit the call.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: c_long,
    b: c_long,
    c: c_long,
    d: c_long,
    e: c_long,
    f: c_long,
) -> c_long {
    // SAFETY: The arguments are the caller's, for the same call.
    unsafe {
        match number {
            libc::SYS_getrandom => getrandom(a as *mut c_void, b as usize, c as c_uint) as c_long,
            libc::SYS_clock_gettime => clock_gettime(a as clockid_t, b as *mut timespec).into(),
            libc::SYS_futex if d != 0 && is_wait(b) && PRETENCE.get().is_some() => time_out(),
            _ => call_kernel(number, [a, b, c, d, e, f]),
        }
    }
}

fn is_wait(operation: c_long) -> bool {
    let command = operation as c_int & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME);
    command == libc::FUTEX_WAIT || command == libc::FUTEX_WAIT_BITSET
}

/// A deadline on a clock that stands still would never come. The wait ends at once, and so does the run.
fn time_out() -> c_long {
    HAS_WAITED.set(true);
    PRETENCE.get().into_iter().for_each(|it| set_time(it.now + MONOTONIC_AT_START.into()));
    // SAFETY: `errno` is this thread's own.
    unsafe { *libc::__errno_location() = libc::ETIMEDOUT };
    -1
}

/// # Safety
///
/// The arguments must suit the call.
unsafe fn call_kernel(number: c_long, [a, b, c, d, e, f]: [c_long; 6]) -> c_long {
    let result: c_long;
    // SAFETY: These are the kernel's calling conventions, and `errno` is this thread's own.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "syscall",
            inlateout("rax") number => result,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") a => result,
            in("x1") b, in("x2") c, in("x3") d, in("x4") e, in("x5") f,
            options(nostack),
        );
        if (-4095..0).contains(&result) {
            *libc::__errno_location() = -result as c_int;
            return -1;
        }
    }
    result
}

/// The loader calls this before `main`. That is how a test program, whose `main` is not the user's, can be a run's process too.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = enter_if_asked;

/// Where a function is within this program, wherever the program is loaded.
fn offset_of(function: usize) -> usize {
    function.wrapping_sub(BEFORE_MAIN as usize)
}

/// Starts this very program again, even if its file has been replaced since, and has it call `entry`.
pub(crate) fn command_that_calls(entry: fn() -> !) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.env(ENTRY_VARIABLE, format!("{} {}", std::process::id(), offset_of(entry as usize)));
    command
}

extern "C" fn enter_if_asked() {
    let Ok(asked) = std::env::var(ENTRY_VARIABLE) else { return };
    let Some((parent, offset)) = asked.split_once(' ') else { return };
    // Only the process that set it for this one knows this program's layout. Others have merely passed it on.
    // SAFETY: `getauxval` has no requirements.
    let is_privileged = unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
    if parent.parse() != Ok(std::os::unix::process::parent_id()) || is_privileged {
        return;
    }
    if let Ok(offset) = offset.parse::<usize>() {
        // SAFETY: `command_that_calls` took the offset from such a function, in the same program.
        let entry = unsafe { std::mem::transmute::<usize, fn() -> !>((BEFORE_MAIN as usize).wrapping_add(offset)) };
        entry();
    }
}
