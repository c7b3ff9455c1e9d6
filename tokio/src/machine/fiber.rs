//! A guest's thread: a stack with thread-local storage, which runs until it makes a call. This is all that knows x86-64.
//!
//! The thread pointer, `fs`, points at its [`Control`] while it runs, and the storage lies below that, as the ELF ABI has it.
//!
//! Contract: host code that runs on a fiber uses glibc's thread-locals only within [`as_host`]. A fiber that is dropped is not unwound, so nothing may
//! depend on the destructors of what its stack holds.

use std::arch::{asm, naked_asm};
use std::mem::offset_of;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use super::natives::Heap;
use super::{Address, Image, Segment};

/// How many imports can lead to the kernel, and the size of the code for each.
pub(super) const THUNKS: usize = 1_024;
const THUNK: usize = 16;
/// The numbers of the calls that no import makes.
const FINISHED: u64 = THUNKS as u64;
pub(super) const SYSTEM: u64 = FINISHED + 1;
pub(super) const FAULT: u64 = FINISHED + 2;
/// It guards C's stack frames, and marks a fiber: the lowest byte of glibc's own is zero.
const CANARY: u64 = 0x7065_6572;

/// Where each thunk leads if the host, looking at a peer's data, comes upon the guest's code.
pub(super) static OFF_FIBER: [AtomicUsize; THUNKS] = [const { AtomicUsize::new(0) }; THUNKS];

#[repr(C)]
pub(super) struct Control {
    itself: usize,
    unused: [usize; 4],
    canary: u64,
    pub heap: *mut Heap,
    /// Whether it is within [`aside`].
    pub is_aside: bool,
    /// The time since the start of the run, if it may read that without a call, and how often it has.
    now: Option<Duration>,
    readings: u8,
    host_thread: usize,
    host_stack: usize,
    stack: usize,
    call: u64,
    args: [u64; 7],
}

/// The arguments of a call, which are all whole numbers or pointers.
#[derive(Clone, Copy)]
pub(crate) struct Args([u64; 7]);

impl Args {
    pub fn int(self, place: usize) -> i32 {
        self.0[place] as i32
    }

    pub fn long(self, place: usize) -> i64 {
        self.0[place] as i64
    }

    pub fn size(self, place: usize) -> usize {
        self.0[place] as usize
    }

    pub fn at(self, place: usize) -> Address {
        Address::new(self.size(place))
    }

    /// Without the first, such as the number of a system call.
    pub fn rest(mut self) -> Self {
        self.0.rotate_left(1);
        self
    }

    /// With zeros for those that a shorter form of a call lacks.
    pub fn first(mut self, count: usize) -> Self {
        self.0[count..].fill(0);
        self
    }
}

/// Why a fiber has stopped.
#[derive(Clone, Copy)]
pub(crate) enum Call {
    /// The function with this index in [`Image::imports`].
    Import(usize, Args),
    /// The instruction `syscall`, whose number is the first argument.
    System(Args),
    /// Its job has returned this.
    Finished(usize),
    /// A signal that would have ended the process.
    Fault { signal: i32, instruction: usize, is_stack_overflow: bool },
}

/// A function of the guest's, with its argument.
#[derive(Clone, Copy)]
pub(crate) struct Job(pub(super) usize, pub(super) usize);

impl Job {
    /// One that the guest has passed to a call.
    pub fn given(function: Address, argument: usize) -> Self {
        Self(function.number(), argument)
    }

    /// The guest's copy of `function`.
    pub fn of(image: &Image, function: fn()) -> Self {
        extern "C-unwind" fn enter(function: usize) {
            // SAFETY: It is the copy of a `fn()`.
            let function = unsafe { std::mem::transmute::<usize, fn()>(function) };
            function();
        }
        Self(image.copy_of(enter as *const () as usize), image.copy_of(function as usize))
    }

    /// The guest's copy of the code of `work`, which must not be run once that has gone.
    pub fn borrowing<F: FnMut()>(image: &Image, work: &mut F) -> Self {
        extern "C-unwind" fn enter<F: FnMut()>(work: &mut F) {
            work();
        }
        Self(image.copy_of(enter::<F> as *const () as usize), std::ptr::from_mut(work) as usize)
    }
}

pub(crate) struct Fiber {
    memory: Segment,
    control: usize,
    errno: usize,
    /// The top of the stack.
    top: usize,
}

impl Fiber {
    /// Without a `heap`, it allocates from the host's.
    pub fn new(image: &Image, stack: usize, heap: Option<&Heap>) -> Option<Self> {
        let (memory, storage) = (Segment::new(stack, true)?, &image.storage);
        let control = (memory.start + memory.size - size_of::<Control>()) & !(storage.align.max(64) - 1);
        // glibc's own functions find `errno` at the same offset from any thread pointer.
        // SAFETY: It has no requirements.
        let errno = control - (thread_pointer() - unsafe { libc::__errno_location() } as usize);
        let (heap, start) = (heap.map_or(std::ptr::null_mut(), Heap::pointer), control - storage.offset);
        let top = Some(errno.min(start) & !15).filter(|&top| top > memory.start + memory.size / 2)?;
        // SAFETY: All of that is within the segment, and the rest of it is zeros.
        unsafe {
            (start as *mut u8).copy_from(storage.initial.as_ptr(), storage.initial.len());
            let it = &mut *(control as *mut Control);
            (it.itself, it.canary, it.heap, it.now) = (control, CANARY, heap, None);
        }
        Some(Self { memory, control, errno, top })
    }

    /// Has it begin `job` when it is next resumed, on an empty stack.
    pub fn begin(&mut self, Job(function, argument): Job) {
        // What `switch` pops: six registers, and where to go on. A null return address ends a backtrace.
        let frame = [0, 0, argument, function, 0, 0, enter as *const () as usize, 0, 0];
        let stack = self.top - size_of_val(&frame);
        // SAFETY: Both are within its segment.
        unsafe {
            (stack as *mut [usize; 9]).write(frame);
            (*(self.control as *mut Control)).stack = stack;
        }
    }

    /// Gives its last call this result, and runs it until its next. Its peer must have the turn. Given `now`, it
    /// reads most of its clocks by itself.
    pub fn resume(&mut self, result: i64, now: Option<Duration>) -> Call {
        let control = self.control as *mut Control;
        // SAFETY: Its stack is as `begin` or `trap` left it.
        let (call, args) = unsafe {
            (*control).now = now;
            switch(control, result);
            ((*control).call, Args((*control).args))
        };
        match call {
            FINISHED => Call::Finished(args.size(0)),
            SYSTEM => Call::System(args),
            FAULT => {
                let is_stack_overflow = (self.memory.start..self.top).contains(&args.size(1));
                Call::Fault { signal: args.int(0), instruction: args.size(2), is_stack_overflow }
            }
            index => Call::Import(index as usize, args),
        }
    }

    pub fn is_aside(&self) -> bool {
        // SAFETY: It is within its segment.
        unsafe { (*(self.control as *mut Control)).is_aside }
    }

    pub fn set_errno(&mut self, errno: i32) {
        Address::new(self.errno).write(errno);
    }
}

pub(super) fn thunk(index: usize) -> usize {
    (thunks as *const () as usize).next_multiple_of(THUNK) + index * THUNK
}

fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: Every thread's first word is its own address.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

/// That of the fiber that is running, if one is.
pub(super) fn current() -> Option<*mut Control> {
    let control = thread_pointer() as *mut Control;
    // SAFETY: glibc's threads have their canary at the same offset.
    (unsafe { (&raw const (*control).canary).read() } == CANARY).then_some(control)
}

/// Runs `work`, which may then use glibc's thread-locals, with the host's thread pointer.
pub(super) fn as_host<T>(work: impl FnOnce() -> T) -> T {
    let Some(control) = current() else { return work() };
    // SAFETY: Loading the image has shown that the instruction is allowed. The host's thread waits for this fiber.
    unsafe {
        asm!("wrfsbase {}", in(reg) (*control).host_thread, options(nostack));
        let result = work();
        asm!("wrfsbase {}", in(reg) control, options(nostack));
        result
    }
}

/// In the guest: runs `work` so that the peer goes on as if it had not. It allocates from the host's heap, and its calls
/// take no time and let no other thread run.
pub(crate) fn aside(work: impl FnOnce()) {
    let Some(control) = current() else { return work() };
    // SAFETY: It is that of the running fiber. The compiler must not move the flag past an allocation.
    let set = |is_aside| unsafe { (&raw mut (*control).is_aside).write_volatile(is_aside) };
    // SAFETY: Likewise.
    let was_aside = unsafe { (*control).is_aside };
    set(true);
    work();
    set(was_aside);
}

/// In the guest: the time since the start of the run, unless reading it takes a call. Some readings always do, so that
/// a loop which waits for the clock is noticed.
pub(super) fn time_without_a_call() -> Option<Duration> {
    const READINGS_A_CALL: u8 = 8;
    // SAFETY: It is that of the running fiber, and the host is waiting for that.
    let control = unsafe { &mut *current()? };
    control.readings = (control.readings + u8::from(!control.is_aside)) % READINGS_A_CALL;
    control.now.filter(|_| control.readings != 0)
}

/// Makes a call from host code that runs on a fiber.
pub(super) fn call(control: *mut Control, number: u64, args: [u64; 7]) -> i64 {
    // SAFETY: It is that of the running fiber, since only `current` gives one.
    unsafe {
        ((*control).call, (*control).args) = (number, args);
        switch_back(control)
    }
}

#[unsafe(naked)]
unsafe extern "C" fn switch(control: *mut Control, result: i64) {
    naked_asm!(
        "push rbp", "push rbx", "push r12", "push r13", "push r14", "push r15",
        "mov [rdi + {host_stack}], rsp",
        "mov rax, fs:0",
        "mov [rdi + {host_thread}], rax",
        "wrfsbase rdi",
        "mov rsp, [rdi + {stack}]",
        "pop r15", "pop r14", "pop r13", "pop r12", "pop rbx", "pop rbp",
        "mov rax, rsi",
        "ret",
        host_stack = const offset_of!(Control, host_stack),
        host_thread = const offset_of!(Control, host_thread),
        stack = const offset_of!(Control, stack),
    )
}

#[unsafe(naked)]
unsafe extern "C" fn switch_back(control: *mut Control) -> i64 {
    naked_asm!(
        "push rbp", "push rbx", "push r12", "push r13", "push r14", "push r15",
        "mov [rdi + {stack}], rsp",
        "mov rsp, [rdi + {host_stack}]",
        "mov rax, [rdi + {host_thread}]",
        "wrfsbase rax",
        "pop r15", "pop r14", "pop r13", "pop r12", "pop rbx", "pop rbp",
        "ret",
        host_stack = const offset_of!(Control, host_stack),
        host_thread = const offset_of!(Control, host_thread),
        stack = const offset_of!(Control, stack),
    )
}

/// The start of a job.
#[unsafe(naked)]
unsafe extern "C" fn enter() {
    naked_asm!(
        "mov rdi, r13",
        // A signal's handler is also given what the system knows of the signal, and must find something there.
        "mov rsi, rsp",
        "mov rdx, rsp",
        "call r12",
        "mov rdi, rax",
        "mov r11d, {finished}",
        "jmp {trap}",
        finished = const FINISHED,
        trap = sym trap,
    )
}

/// Each puts its index in `r11`, which no caller expects to keep.
#[unsafe(naked)]
unsafe extern "C" fn thunks() {
    naked_asm!(
        ".set .Lpeerlab_thunk, 0",
        ".rept {count}",
        ".balign {size}",
        ".byte 0x41, 0xbb",
        ".long .Lpeerlab_thunk",
        "jmp {trap}",
        ".set .Lpeerlab_thunk, .Lpeerlab_thunk + 1",
        ".endr",
        count = const THUNKS,
        size = const THUNK,
        trap = sym trap,
    )
}

/// Notes a call with its arguments, of which the seventh is on the stack.
#[unsafe(naked)]
unsafe extern "C" fn trap() {
    naked_asm!(
        "cmp qword ptr fs:{canary_at}, {canary}",
        "jne 2f",
        "mov rax, fs:0",
        "mov [rax + {call}], r11",
        "mov [rax + {args}], rdi", "mov [rax + {args} + 8], rsi", "mov [rax + {args} + 16], rdx",
        "mov [rax + {args} + 24], rcx", "mov [rax + {args} + 32], r8", "mov [rax + {args} + 40], r9",
        "mov rcx, [rsp + 8]",
        "mov [rax + {args} + 48], rcx",
        "mov rdi, rax",
        "jmp {switch_back}",
        "2:",
        "lea r10, [rip + {off_fiber}]",
        "jmp [r10 + 8 * r11]",
        canary_at = const offset_of!(Control, canary),
        canary = const CANARY,
        call = const offset_of!(Control, call),
        args = const offset_of!(Control, args),
        switch_back = sym switch_back,
        off_fiber = sym OFF_FIBER,
    )
}
