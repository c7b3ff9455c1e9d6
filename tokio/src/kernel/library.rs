//! The functions of the C library that are emulated, by name.

use super::calls::PROCESSORS;
use super::{Kernel, Outcome, not_emulated, stop};
use crate::machine::{Address, Args, Loan};

#[derive(Clone, Copy)]
enum Function {
    /// The system call with this number, and the same arguments.
    System(i64),
    Library(fn(&mut Kernel<'_>, Args) -> Outcome),
}

use Function::{Library, System};

/// It tells AWS-LC, BoringSSL and OpenSSL that the processor has no generator, so they ask the system's.
const WITHOUT_RDRAND: (&str, &std::ffi::CStr) = ("OPENSSL_ia32cap", c"~0x4000000000000000");
const DOES_NOTHING: Function = Library(|_, _| Ok(0));

/// Each with all of its names.
const FUNCTIONS: &[(&str, Function)] = &[
    ("syscall", Library(|it, args| it.call_system(args.long(0), args.rest()))),
    ("dlsym", Library(|it, args| Ok(it.own.image.function(&args.at(1).text()).unwrap_or(0) as i64))),
    // Descriptors.
    ("read", System(libc::SYS_read)),
    ("readv", System(libc::SYS_readv)),
    ("write", System(libc::SYS_write)),
    ("writev", System(libc::SYS_writev)),
    ("close", System(libc::SYS_close)),
    ("dup", System(libc::SYS_dup)),
    ("fcntl fcntl64", System(libc::SYS_fcntl)),
    ("ioctl", System(libc::SYS_ioctl)),
    ("isatty", DOES_NOTHING),
    ("eventfd", System(libc::SYS_eventfd2)),
    ("pipe2", System(libc::SYS_pipe2)),
    ("pipe", Library(|it, args| it.call_system(libc::SYS_pipe2, args.first(1)))),
    ("epoll_create1", System(libc::SYS_epoll_create1)),
    ("epoll_ctl", System(libc::SYS_epoll_ctl)),
    ("epoll_wait epoll_pwait", System(libc::SYS_epoll_wait)),
    ("poll", System(libc::SYS_poll)),
    ("ppoll", System(libc::SYS_ppoll)),
    // The network.
    ("socket", System(libc::SYS_socket)),
    ("socketpair", System(libc::SYS_socketpair)),
    ("bind", System(libc::SYS_bind)),
    ("listen", System(libc::SYS_listen)),
    ("accept4", System(libc::SYS_accept4)),
    ("accept", Library(|it, args| it.accept(args.first(3)))),
    ("connect", System(libc::SYS_connect)),
    ("shutdown", System(libc::SYS_shutdown)),
    ("getsockname", System(libc::SYS_getsockname)),
    ("getpeername", System(libc::SYS_getpeername)),
    ("getsockopt", System(libc::SYS_getsockopt)),
    ("setsockopt", System(libc::SYS_setsockopt)),
    ("sendto", System(libc::SYS_sendto)),
    ("send", Library(|it, args| it.call_system(libc::SYS_sendto, args.first(4)))),
    ("recvfrom", System(libc::SYS_recvfrom)),
    ("recv", Library(|it, args| it.receive_from(args.first(4)))),
    ("sendmsg", System(libc::SYS_sendmsg)),
    ("recvmsg", System(libc::SYS_recvmsg)),
    ("sendmmsg", System(libc::SYS_sendmmsg)),
    ("recvmmsg", System(libc::SYS_recvmmsg)),
    ("getaddrinfo", Library(|it, args| it.resolve(args))),
    ("getifaddrs", Library(|it, args| it.list_interfaces(args))),
    ("freeaddrinfo freeifaddrs", Library(|it, args| it.take_back(args))),
    ("gai_strerror", Library(|_, _| Ok(c"Name or service not known".as_ptr() as i64))),
    ("gnu_get_libc_version", Library(|_, _| Ok(c"2.36".as_ptr() as i64))),
    ("gethostname", Library(|it, args| Ok(write_text(&it.host_name(), args.at(0), args.size(1))))),
    // Files.
    ("open open64", System(libc::SYS_open)),
    ("openat openat64", System(libc::SYS_openat)),
    ("stat stat64 lstat lstat64", System(libc::SYS_stat)),
    ("fstat fstat64", System(libc::SYS_fstat)),
    ("fstatat fstatat64", System(libc::SYS_newfstatat)),
    ("__xstat64 __lxstat64", Library(|it, args| it.call_system(libc::SYS_stat, args.rest()))),
    ("__fxstat64", Library(|it, args| it.call_system(libc::SYS_fstat, args.rest()))),
    ("access chmod", System(libc::SYS_access)),
    ("readlink", System(libc::SYS_readlink)),
    ("lseek lseek64", System(libc::SYS_lseek)),
    ("pread pread64", System(libc::SYS_pread64)),
    ("pwrite pwrite64", System(libc::SYS_pwrite64)),
    ("ftruncate ftruncate64", System(libc::SYS_ftruncate)),
    ("fsync fdatasync", System(libc::SYS_fsync)),
    ("mkdir", System(libc::SYS_mkdir)),
    ("mkdirat", System(libc::SYS_mkdirat)),
    ("unlink", System(libc::SYS_unlink)),
    ("unlinkat", System(libc::SYS_unlinkat)),
    ("rmdir", System(libc::SYS_rmdir)),
    ("rename", System(libc::SYS_rename)),
    ("renameat", System(libc::SYS_renameat)),
    ("flock", System(libc::SYS_flock)),
    ("fchmod", System(libc::SYS_fchmod)),
    ("sendfile sendfile64", System(libc::SYS_sendfile)),
    ("getcwd", Library(|_, args| Ok(write_text("/", args.at(0), args.size(1)) + args.long(0)))),
    ("opendir", Library(|it, args| it.or_null(|it| it.open_listing(args)))),
    ("fdopendir", Library(|_, args| Ok(args.int(0).into()))),
    ("dirfd", Library(|_, args| Ok(args.long(0)))),
    ("readdir readdir64", Library(|it, args| it.or_null(|it| it.next_in_listing(args.int(0))))),
    ("closedir", System(libc::SYS_close)),
    // Time and chance.
    ("clock_gettime", System(libc::SYS_clock_gettime)),
    ("gettimeofday", System(libc::SYS_gettimeofday)),
    ("time", System(libc::SYS_time)),
    ("nanosleep", System(libc::SYS_nanosleep)),
    ("clock_nanosleep", System(libc::SYS_clock_nanosleep)),
    ("getrandom", System(libc::SYS_getrandom)),
    ("getentropy", Library(|it, args| it.call_system(libc::SYS_getrandom, args).map(|_| 0))),
    // Threads.
    ("pthread_attr_init", Library(|_, args| Kernel::set_stack_size(args.at(0), None))),
    ("pthread_attr_setstacksize", Library(|_, args| Kernel::set_stack_size(args.at(0), Some(args.size(1))))),
    ("pthread_create", Library(|it, args| it.create_thread(args))),
    ("pthread_join", Library(|it, args| it.join_thread(args))),
    ("pthread_detach", Library(|it, args| it.detach_thread(args.size(0)))),
    ("pthread_self gettid", System(libc::SYS_gettid)),
    ("__cxa_thread_atexit_impl", Library(|it, args| it.at_thread_exit(args))),
    ("pthread_key_create", Library(|it, args| it.create_key(args))),
    ("pthread_key_delete", Library(|it, args| it.delete_key(args))),
    ("pthread_getspecific", Library(|it, args| Ok(*it.specific(args.int(0)) as i64))),
    (
        "pthread_setspecific",
        Library(|it, args| {
            *it.specific(args.int(0)) = args.size(1);
            Ok(0)
        }),
    ),
    (
        "pthread_mutex_init pthread_rwlock_init",
        Library(|_, args| {
            args.at(0).write(0);
            Ok(0)
        }),
    ),
    ("pthread_mutex_lock pthread_rwlock_wrlock", Library(|it, args| it.lock(args.at(0), false))),
    ("pthread_rwlock_rdlock", Library(|it, args| it.lock(args.at(0), true))),
    ("pthread_mutex_unlock pthread_rwlock_unlock", Library(|it, args| it.unlock(args))),
    ("pthread_attr_destroy pthread_mutex_destroy pthread_rwlock_destroy pthread_setname_np", DOES_NOTHING),
    ("sched_yield", System(libc::SYS_sched_yield)),
    ("sched_getaffinity", Library(|it, args| it.call_system(libc::SYS_sched_getaffinity, args).map(|_| 0))),
    // Memory.
    ("mmap mmap64", System(libc::SYS_mmap)),
    ("munmap", System(libc::SYS_munmap)),
    ("mprotect", System(libc::SYS_mprotect)),
    ("madvise", System(libc::SYS_madvise)),
    ("mlock munlock", DOES_NOTHING),
    // The process. It never exits in order, forks, or gets any signal but SIGTERM.
    ("__cxa_atexit __register_atfork pthread_atfork", DOES_NOTHING),
    ("signal sigemptyset sigfillset sigaddset sigprocmask pthread_sigmask", DOES_NOTHING),
    ("__libc_current_sigrtmin", Library(|_, _| Ok(34))),
    ("__libc_current_sigrtmax", Library(|_, _| Ok(64))),
    ("sigaction", Library(|it, args| it.set_signal_action(args))),
    ("getpid", System(libc::SYS_getpid)),
    ("getuid geteuid getgid getegid", System(libc::SYS_getuid)),
    ("getrlimit getrlimit64", System(libc::SYS_getrlimit)),
    ("uname", System(libc::SYS_uname)),
    ("prctl", System(libc::SYS_prctl)),
    ("getauxval", Library(|_, args| Ok(if args.size(0) as u64 == libc::AT_PAGESZ { 4_096 } else { 0 }))),
    ("sysconf", Library(|_, args| configuration(args.int(0)))),
    ("sscanf __isoc99_sscanf __isoc23_sscanf", Library(|_, args| scan_hexadecimal(args))),
    ("getenv secure_getenv", Library(|it, args| Ok(it.variable(&args.at(0).text()).number() as i64))),
    ("setenv", Library(|it, args| it.set_variable(args.at(0), Some(args.at(1))))),
    ("unsetenv", Library(|it, args| it.set_variable(args.at(0), None))),
    ("__xpg_strerror_r", Library(|_, args| Ok(write_text(&error_text(args.int(0)), args.at(1), args.size(2))))),
    ("exit _exit", System(libc::SYS_exit_group)),
    ("abort __assert_fail __stack_chk_fail", Library(|_, _| stop("it has aborted; its log may say why".into()))),
    (
        "_Unwind_RaiseException",
        Library(|_, _| stop("it has a panic hook of its own; its log may have the message".into())),
    ),
    // A backtrace is empty.
    ("_Unwind_Backtrace dl_iterate_phdr", DOES_NOTHING),
];

fn all() -> impl Iterator<Item = (&'static str, Function)> {
    FUNCTIONS.iter().flat_map(|&(names, function)| names.split(' ').map(move |name| (name, function)))
}

pub(super) fn names() -> Vec<String> {
    all().map(|(name, _)| name.into()).collect()
}

pub(super) fn name_of_system_call(number: i64) -> Option<&'static str> {
    all().find(|(_, function)| matches!(*function, System(known) if known == number)).map(|(name, _)| name)
}

fn write_text(text: &str, to: Address, room: usize) -> i64 {
    let length = text.len().min(room.saturating_sub(1));
    to.fill(&[&text.as_bytes()[..length], &[0]].concat()[..room.min(length + 1)]);
    0
}

fn error_text(errno: i32) -> String {
    let words = std::io::Error::from_raw_os_error(errno).to_string();
    words.split(" (os error").next().unwrap_or_default().into()
}

/// The one use of `sscanf` that is needed, to read [`WITHOUT_RDRAND`].
fn scan_hexadecimal(args: Args) -> Outcome {
    let number = u64::from_str_radix(&args.at(0).text(), 16).ok().filter(|_| args.at(1).text() == "%lx");
    let Some(number) = number else { return not_emulated("`sscanf`") };
    args.at(2).write(number);
    Ok(1)
}

fn configuration(name: i32) -> Outcome {
    match name {
        libc::_SC_PAGESIZE => Ok(4_096),
        libc::_SC_NPROCESSORS_CONF | libc::_SC_NPROCESSORS_ONLN => Ok(PROCESSORS as i64),
        libc::_SC_HOST_NAME_MAX => Ok(64),
        libc::_SC_IOV_MAX => Ok(1_024),
        _ => not_emulated(format_args!("`sysconf({name})`")),
    }
}

impl Kernel<'_> {
    pub(super) fn call_library(&mut self, index: usize, args: Args) -> Outcome {
        static BY_INDEX: std::sync::LazyLock<Vec<Function>> =
            std::sync::LazyLock::new(|| all().map(|it| it.1).collect());
        match BY_INDEX.get(index) {
            Some(&System(number)) => self.call_system(number, args),
            Some(Library(function)) => function(self, args),
            None => not_emulated(format_args!("`{}`", self.own.image.imports[index])),
        }
    }

    /// For a function that fails with a null pointer.
    fn or_null(&mut self, call: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        call(self).or_else(|halt| match halt {
            super::Halt::Errno(errno) => {
                self.own.threads.answer(0, Some(errno));
                Ok(0)
            }
            halt => Err(halt),
        })
    }

    fn variable(&self, name: &str) -> Address {
        let preset = [WITHOUT_RDRAND, ("HOME", c"/")].into_iter().find(|it| it.0 == name);
        let preset = preset.map_or(Address::NULL, |(_, value)| Address::of(value.as_ptr().cast_mut()));
        self.own.environment.get(name).map_or(preset, Loan::address)
    }

    fn set_variable(&mut self, name: Address, value: Option<Address>) -> Outcome {
        self.own.environment.remove(&name.text());
        self.own.environment.extend(value.map(|value| (name.text(), Loan::of_text(&value.text()))));
        Ok(0)
    }

    fn set_signal_action(&mut self, args: Args) -> Outcome {
        args.at(2).unless_null().into_iter().for_each(|earlier| earlier.fill(&[0; size_of::<libc::sigaction>()]));
        if let Some(action) = args.at(1).unless_null().filter(|_| args.int(0) == libc::SIGTERM) {
            let handler = action.read::<usize>();
            self.own.on_terminate = (handler > libc::SIG_IGN).then(|| Address::of(handler as *mut u8));
        }
        Ok(0)
    }
}
