//! The system calls, by number.

use libc::AT_FDCWD;

use super::descriptors::{Buffers, Kind};
use super::threads::{Wait, span_at};
use super::{Kernel, Outcome, fail, library, not_emulated};
use crate::machine::{Args, Call, Image, OWN_CALL, REAL_PATH, Segment};

/// How many processors a peer is told that it has.
pub(super) const PROCESSORS: usize = 2;

/// Whether it only maps memory or speaks to this package, and so takes no time and lets no other thread run.
pub(super) fn is_unseen(call: Call, image: &Image) -> bool {
    match call {
        Call::System(args) => args.long(0) == libc::SYS_mmap,
        Call::Import(index, args) => args.long(0) == OWN_CALL && image.imports[index] == "syscall",
        Call::Finished(_) | Call::Fault { .. } => true,
    }
}

fn millis(timeout: i32) -> Option<std::time::Duration> {
    u64::try_from(timeout).ok().map(std::time::Duration::from_millis)
}

impl Kernel<'_> {
    pub(super) fn call_system(&mut self, number: i64, args: Args) -> Outcome {
        let (first, whole) = (args.int(0), || Buffers::one(args.at(1), args.size(2)));
        match number {
            OWN_CALL => Ok(self.world.hear(args.at(0).bytes(args.size(1)))),

            libc::SYS_read => self.read(first, &whole()),
            libc::SYS_readv => self.read(first, &Buffers::listed(args.at(1), args.size(2))),
            libc::SYS_write => self.write(first, &whole()),
            libc::SYS_writev => self.write(first, &Buffers::listed(args.at(1), args.size(2))),
            libc::SYS_close => self.close(first),
            libc::SYS_dup => self.duplicate(first),
            libc::SYS_fcntl => self.control(args),
            libc::SYS_ioctl => self.control_device(args),
            libc::SYS_eventfd2 => Ok(self.own.descriptors.open(Kind::Event(args.int(0) as u32 as u64), args.int(1))),

            libc::SYS_epoll_create1 => Ok(self.own.descriptors.open(Kind::Epoll(Box::default()), 0)),
            libc::SYS_epoll_ctl => self.control_epoll(args),
            libc::SYS_epoll_wait | libc::SYS_epoll_pwait => self.await_epoll(args, millis(args.int(3))),
            libc::SYS_epoll_pwait2 => self.await_epoll(args, span_at(args.at(3))),
            libc::SYS_poll => self.poll(args, millis(args.int(2))),
            libc::SYS_ppoll => self.poll(args, span_at(args.at(2))),

            libc::SYS_socket => self.socket(args),
            libc::SYS_socketpair if first == libc::AF_UNIX && args.int(1) & 0xf == libc::SOCK_STREAM => {
                self.stream_pair(args.at(3), args.int(1))
            }
            libc::SYS_pipe2 => self.stream_pair(args.at(0), args.int(1)),
            libc::SYS_bind => self.bind(args),
            libc::SYS_listen => self.listen(first),
            libc::SYS_accept4 => self.accept(args),
            libc::SYS_connect => self.connect(args),
            libc::SYS_shutdown => self.shut_down(args),
            libc::SYS_getsockname | libc::SYS_getpeername => self.name_of(args, number == libc::SYS_getpeername),
            libc::SYS_getsockopt => self.get_option(args),
            libc::SYS_setsockopt => self.set_option(args),
            libc::SYS_sendto => self.send(first, &whole(), args.int(3), args.at(4)),
            libc::SYS_recvfrom => self.receive_from(args),
            libc::SYS_sendmsg => self.send_message(first, args.at(1), args.int(2)),
            libc::SYS_recvmsg => self.receive_message(first, args.at(1), args.int(2)),
            libc::SYS_sendmmsg => self.each_message(args, Self::send_message),
            libc::SYS_recvmmsg => self.each_message(args, Self::receive_message),

            libc::SYS_open => self.open(AT_FDCWD, args.at(0), args.int(1)),
            libc::SYS_openat => self.open(first, args.at(1), args.int(2)),
            libc::SYS_stat | libc::SYS_lstat => self.status_at(AT_FDCWD, args.at(0), args.at(1)),
            libc::SYS_newfstatat => self.status_at(first, args.at(1), args.at(2)),
            libc::SYS_fstat => self.status(first, args.at(1)),
            libc::SYS_access | libc::SYS_chmod => self.status_at(AT_FDCWD, args.at(0), crate::machine::Address::NULL),
            libc::SYS_readlink => self.call_system(libc::SYS_access, args).and_then(|_| fail(libc::EINVAL)),
            REAL_PATH => self.whole_path(args),
            libc::SYS_lseek => self.seek(args),
            libc::SYS_pread64 => self.read_file(first, &whole(), Some(args.size(3))),
            libc::SYS_pwrite64 => self.write_file(first, &whole(), Some(args.size(3))),
            libc::SYS_ftruncate => self.truncate(first, args.size(1)),
            libc::SYS_fsync | libc::SYS_fdatasync => self.sync(first),
            libc::SYS_mkdir => self.make_folder(AT_FDCWD, args.at(0)),
            libc::SYS_mkdirat => self.make_folder(first, args.at(1)),
            libc::SYS_unlink | libc::SYS_rmdir => self.remove(AT_FDCWD, args.at(0), number == libc::SYS_rmdir),
            libc::SYS_unlinkat => self.remove(first, args.at(1), args.int(2) & libc::AT_REMOVEDIR != 0),
            libc::SYS_rename => self.rename((AT_FDCWD, args.at(0)), (AT_FDCWD, args.at(1))),
            libc::SYS_renameat => self.rename((first, args.at(1)), (args.int(2), args.at(3))),
            libc::SYS_flock => self.lock_file(first, args.int(1)),
            libc::SYS_fchmod => Ok(0),
            // Their callers have another way, for older systems.
            libc::SYS_statx
            | libc::SYS_copy_file_range
            | libc::SYS_sendfile
            | libc::SYS_splice
            | libc::SYS_membarrier => fail(libc::ENOSYS),

            libc::SYS_clock_gettime => {
                let time = self.clock(first)?;
                args.at(1).write(libc::timespec { tv_sec: time.as_secs() as i64, tv_nsec: time.subsec_nanos().into() });
                Ok(0)
            }
            libc::SYS_gettimeofday => {
                let time = self.clock(libc::CLOCK_REALTIME)?;
                args.at(0).write(libc::timeval { tv_sec: time.as_secs() as i64, tv_usec: time.subsec_micros().into() });
                Ok(0)
            }
            libc::SYS_time => {
                self.clock(libc::CLOCK_REALTIME).map(|time| time.as_secs() as i64).inspect(|&it| args.at(0).write(it))
            }
            libc::SYS_nanosleep => self.sleep(args.at(0), None),
            libc::SYS_clock_nanosleep => self.sleep(args.at(2), (args.int(1) == libc::TIMER_ABSTIME).then_some(first)),
            libc::SYS_futex => self.futex(args),
            libc::SYS_sched_yield => Ok(0),
            libc::SYS_sched_getaffinity => {
                args.at(2).fill(&vec![0; args.size(1)]);
                args.at(2).write((1u8 << PROCESSORS) - 1);
                Ok(8)
            }
            libc::SYS_getrandom => Ok(self.fill_randomly(&Buffers::one(args.at(0), args.size(1)))),
            libc::SYS_getpid => Ok(1),
            libc::SYS_gettid => Ok(self.own.threads.own_id()),
            libc::SYS_getuid | libc::SYS_geteuid | libc::SYS_getgid | libc::SYS_getegid => Ok(1_000),
            libc::SYS_uname => {
                let fields = ["Linux", &self.host_name(), "6.1.0", "peerlab", "x86_64", ""];
                fields
                    .iter()
                    .enumerate()
                    .for_each(|(place, it)| args.at(0).nth::<[u8; 65]>(place).fill(format!("{it}\0").as_bytes()));
                Ok(0)
            }
            libc::SYS_getrlimit => {
                (0..2).for_each(|bound| args.at(1).nth::<u64>(bound).write(libc::RLIM_INFINITY));
                Ok(0)
            }
            libc::SYS_prctl if first == libc::PR_SET_NAME => Ok(0),
            libc::SYS_prctl | libc::SYS_madvise => fail(libc::EINVAL),

            libc::SYS_mmap if args.int(3) & libc::MAP_FIXED != 0 || !self.maps_zeros(args) => {
                not_emulated("`mmap` on a file or at a fixed address")
            }
            libc::SYS_mmap => {
                let Some(segment) = Segment::new(args.size(1), false) else { return fail(libc::ENOMEM) };
                Ok(self.own.segments.push_mut(segment).start as i64)
            }
            libc::SYS_munmap => {
                // A part of a mapping stays until the peer ends.
                self.own.segments.retain(|it| it.start != args.size(0) || it.size >= 2 * args.size(1).max(4_096));
                Ok(0)
            }
            libc::SYS_mprotect | libc::SYS_mlock | libc::SYS_munlock if args.int(2) & libc::PROT_EXEC == 0 => Ok(0),

            libc::SYS_exit_group if first == 0 => {
                self.world.exit();
                self.own.threads.halt_all();
                self.wait(Wait::Nothing, None).map(|()| 0)
            }
            libc::SYS_exit | libc::SYS_exit_group => super::stop(format!("it has exited, with status {first}")),
            _ => match library::name_of_system_call(number) {
                Some(name) => not_emulated(format_args!("this form of `{name}`")),
                None => not_emulated(format_args!("the system call {number} of x86-64")),
            },
        }
    }

    fn maps_zeros(&mut self, args: Args) -> bool {
        args.int(3) & libc::MAP_ANONYMOUS != 0
            || self.own.descriptors.file(args.int(4)).is_ok_and(|file| matches!(file.kind, Kind::Null))
    }

    pub(super) fn fill_randomly(&mut self, buffers: &Buffers) -> i64 {
        let words = std::iter::repeat_with(|| self.own.rng.bits().to_le_bytes());
        buffers.fill(&words.flatten().take(buffers.len()).collect::<Vec<_>>()) as i64
    }
}
