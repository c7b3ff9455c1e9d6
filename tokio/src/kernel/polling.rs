//! Waiting for descriptors: `epoll` and `poll`.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::descriptors::{Descriptors, FileId, Kind};
use super::threads::Wait;
use super::{Kernel, Outcome, fail};
use crate::machine::Args;

/// These are reported whether or not they are asked for.
const ALWAYS: i32 = libc::EPOLLERR | libc::EPOLLHUP;

#[derive(Default)]
pub(super) struct Epoll {
    /// By descriptor.
    interests: BTreeMap<i32, Interest>,
    /// Those that may be ready.
    touched: VecDeque<i32>,
}

#[derive(Clone, Copy)]
struct Interest {
    file: FileId,
    /// None once a one-shot has been reported.
    events: i32,
    data: u64,
    is_touched: bool,
}

impl Epoll {
    fn touch(&mut self, descriptor: i32) {
        if self.interests.get_mut(&descriptor).is_some_and(|it| !std::mem::replace(&mut it.is_touched, true)) {
            self.touched.push_back(descriptor);
        }
    }
}

impl Descriptors {
    fn epoll(&mut self, id: FileId) -> Outcome<&mut Epoll> {
        if let Kind::Epoll(epoll) = &mut self.files[id].kind { Ok(epoll) } else { fail(libc::EINVAL) }
    }

    /// As the bits of `epoll`, which `poll` shares.
    fn readiness(&self, id: FileId) -> i32 {
        match &self.files[id].kind {
            Kind::Event(0) => libc::EPOLLOUT,
            Kind::Epoll(epoll) => {
                let mut touched = epoll.touched.iter().filter_map(|descriptor| epoll.interests.get(descriptor));
                if touched.any(|it| self.readiness(it.file) & it.events != 0) { libc::EPOLLIN } else { 0 }
            }
            Kind::Socket(socket) => socket.readiness(),
            _ => libc::EPOLLIN | libc::EPOLLOUT,
        }
    }
}

impl Kernel<'_> {
    /// Something has happened to a file, for which it may now be ready.
    pub(super) fn notify(&mut self, id: FileId) {
        for place in 0..self.own.descriptors.files[id].watchers.len() {
            let (watcher, descriptor) = self.own.descriptors.files[id].watchers[place];
            self.own.descriptors.epoll(watcher).into_iter().for_each(|epoll| epoll.touch(descriptor));
            self.notify(watcher);
        }
        self.own.threads.wake(Wait::Descriptors);
    }

    /// Takes a file that is being closed out of all epolls, and all files out of it.
    pub(super) fn unwatch(&mut self, id: FileId) {
        let descriptors = &mut self.own.descriptors;
        for (watcher, descriptor) in std::mem::take(&mut descriptors.files[id].watchers) {
            descriptors.epoll(watcher).into_iter().for_each(|epoll| _ = epoll.interests.remove(&descriptor));
        }
        for interest in descriptors.epoll(id).map(std::mem::take).unwrap_or_default().interests.into_values() {
            descriptors.files[interest.file].watchers.retain(|watcher| watcher.0 != id);
        }
    }

    pub(super) fn control_epoll(&mut self, args: Args) -> Outcome {
        let descriptors = &mut self.own.descriptors;
        let (id, descriptor, file) = (descriptors.id(args.int(0))?, args.int(2), descriptors.id(args.int(2))?);
        if id == file || matches!(descriptors.files[file].kind, Kind::OnDisk(_)) {
            return fail(libc::EPERM);
        }
        // The descriptor may have been that of another file, which a duplicate has kept open.
        let known = descriptors.epoll(id)?.interests.get(&descriptor).map(|interest| interest.file);
        match (args.int(1), known == Some(file)) {
            (libc::EPOLL_CTL_ADD, true) => return fail(libc::EEXIST),
            (libc::EPOLL_CTL_MOD | libc::EPOLL_CTL_DEL, false) => return fail(libc::ENOENT),
            _ => known
                .into_iter()
                .for_each(|known| descriptors.files[known].watchers.retain(|&it| it != (id, descriptor))),
        }
        descriptors.epoll(id)?.interests.remove(&descriptor);
        if args.int(1) != libc::EPOLL_CTL_DEL {
            let libc::epoll_event { events, u64: data } = args.at(3).read();
            let interest = Interest { file, events: events as i32 | ALWAYS, data, is_touched: false };
            descriptors.files[file].watchers.push((id, descriptor));
            let epoll = descriptors.epoll(id)?;
            epoll.interests.insert(descriptor, interest);
            epoll.touch(descriptor);
            self.notify(id);
        }
        Ok(0)
    }

    pub(super) fn await_epoll(&mut self, args: Args, timeout: Option<Duration>) -> Outcome {
        let descriptors = &mut self.own.descriptors;
        let (id, mut count) = (descriptors.id(args.int(0))?, 0);
        for _ in 0..descriptors.epoll(id)?.touched.len() {
            let epoll = descriptors.epoll(id)?;
            let Some(descriptor) = epoll.touched.pop_front_if(|_| count < args.int(2)) else { break };
            let Some(interest) = epoll.interests.get_mut(&descriptor).filter(|it| it.is_touched) else { continue };
            interest.is_touched = false;
            let Interest { file, events, data, .. } = *interest;
            let ready = descriptors.readiness(file) & events;
            if ready == 0 {
                continue;
            }
            args.at(1)
                .nth::<libc::epoll_event>(count as usize)
                .write(libc::epoll_event { events: ready as u32, u64: data });
            count += 1;
            let epoll = descriptors.epoll(id)?;
            if events & libc::EPOLLONESHOT != 0 {
                epoll.interests.entry(descriptor).and_modify(|interest| interest.events = 0);
            } else if events & libc::EPOLLET == 0 {
                epoll.touch(descriptor);
            }
        }
        if count == 0 {
            self.wait(Wait::Descriptors, timeout)?;
        }
        Ok(count.into())
    }

    pub(super) fn poll(&mut self, args: Args, timeout: Option<Duration>) -> Outcome {
        let mut count = 0;
        for place in (0..args.size(1)).map(|index| args.at(0).nth::<libc::pollfd>(index)) {
            let mut asked: libc::pollfd = place.read();
            asked.revents = match self.own.descriptors.id(asked.fd) {
                Ok(id) => self.own.descriptors.readiness(id) as i16 & (asked.events | ALWAYS as i16),
                Err(_) if asked.fd < 0 => 0,
                Err(_) => libc::POLLNVAL,
            };
            count += i64::from(asked.revents != 0);
            place.write(asked);
        }
        if count == 0 {
            self.wait(Wait::Descriptors, timeout)?;
        }
        Ok(count)
    }
}
