//! The guest's memory, as the kernel reads and writes it.
//!
//! Contract: an [`Address`] comes from the arguments of a call, or from a structure that those point to. The kernel uses it
//! only as C's description of that call allows, and only until the call returns. The guest's caller has promised, in its own
//! `unsafe`, that this is sound.

use std::ffi::CStr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Address(usize);

/// A type for which any bytes are a value.
///
/// # Safety
///
/// That must be so.
pub(crate) unsafe trait Plain: Copy {}

macro_rules! plain {
    ($($name:ty),*) => {
        // SAFETY: They consist of numbers and raw pointers.
        $(unsafe impl Plain for $name {})*
    };
}

plain!(
    u8,
    i16,
    u16,
    i32,
    u32,
    i64,
    u64,
    usize,
    libc::timespec,
    libc::timeval,
    libc::iovec,
    libc::msghdr,
    libc::mmsghdr
);
plain!(libc::sockaddr_in, libc::epoll_event, libc::pollfd, libc::stat, libc::addrinfo, libc::dirent64, libc::ifaddrs);

pub(crate) fn zeroed<T: Plain>() -> T {
    // SAFETY: Any bytes are a `T`.
    unsafe { std::mem::zeroed() }
}

impl Address {
    pub const NULL: Self = Self(0);

    pub(super) fn new(number: usize) -> Self {
        Self(number)
    }

    pub fn of<T>(pointer: *mut T) -> Self {
        Self(pointer as usize)
    }

    pub fn number(self) -> usize {
        self.0
    }

    pub fn pointer<T>(self) -> *mut T {
        self.0 as *mut T
    }

    pub fn unless_null(self) -> Option<Self> {
        (self.0 != 0).then_some(self)
    }

    /// The place of the `index`th `T` of an array that begins here.
    pub fn nth<T>(self, index: usize) -> Self {
        Self(self.0 + index * size_of::<T>())
    }

    pub fn read<T: Plain>(self) -> T {
        // SAFETY: See the contract.
        unsafe { self.pointer::<T>().read_unaligned() }
    }

    /// It does nothing at a null address, by which a caller says that it has no use for a result.
    pub fn write<T: Plain>(self, value: T) {
        if self.0 != 0 {
            // SAFETY: See the contract.
            unsafe { self.pointer::<T>().write_unaligned(value) }
        }
    }

    pub fn bytes<'a>(self, length: usize) -> &'a [u8] {
        // SAFETY: See the contract. No guest runs while the kernel does.
        if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.pointer(), length) } }
    }

    pub fn fill(self, bytes: &[u8]) {
        if !bytes.is_empty() {
            // SAFETY: See the contract.
            unsafe { self.pointer::<u8>().copy_from(bytes.as_ptr(), bytes.len()) }
        }
    }

    pub fn text(self) -> String {
        // SAFETY: See the contract.
        unsafe { CStr::from_ptr(self.pointer()) }.to_string_lossy().into_owned()
    }
}

/// Memory of the kernel's that a call hands to the guest. Its address is good until it is dropped.
pub(crate) struct Loan(*mut [u64]);

// SAFETY: It owns its memory, as a `Box` would.
unsafe impl Send for Loan {}

impl Loan {
    pub fn zeroed(bytes: usize) -> Self {
        Self(Box::into_raw(vec![0; bytes.div_ceil(8)].into()))
    }

    pub fn of_text(text: &str) -> Self {
        let loan = Self::zeroed(text.len() + 1);
        loan.address().fill(text.as_bytes());
        loan
    }

    pub fn address(&self) -> Address {
        Address::of(self.0.cast::<u8>())
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        // SAFETY: It came from `Box::into_raw`.
        drop(unsafe { Box::from_raw(self.0) });
    }
}
