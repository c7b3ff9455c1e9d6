//! What becomes of the changes to a peer's disk.

use super::Actor;
use crate::actor::{Change, Files, Rng, Stream, Time, mix};
use crate::observe::EventKind;
use crate::runtime::environment::Environment;

impl Actor {
    pub(super) fn write(&self, env: &mut Environment) {
        env.mail.accounts.tally.traffic.disk.writes += 1;
        self.change_disk(env, Files::begin_change);
    }

    pub(super) fn sync(&self, names: Option<&[String]>, env: &mut Environment) {
        env.mail.accounts.tally.traffic.disk.syncs += 1;
        self.change_disk(env, |files, lasts| files.sync(names, lasts));
    }

    pub(super) fn change_disk(&self, env: &mut Environment, change: impl FnOnce(&mut Files, &mut dyn FnMut(&Change))) {
        if let Some(files) = env.resources.disks.get_mut(&self.sender.me) {
            change(files, &mut |lasting| env.lasting_changes.extend(env.config.is_node.then(|| lasting.clone())));
        }
    }

    /// The peer's life is over.
    pub(super) fn unmount(&self, now: Time, is_crash: bool, env: &mut Environment) {
        let (me, life) = (self.sender.me, self.sender.life);
        if !self.keeps_disk {
            return self.wipe(now, env);
        } else if !is_crash {
            self.change_disk(env, |files, lasts| files.sync(None, lasts));
        }
        // After a leave, that is only what waited for time that was never spent.
        let Some(files) = env.resources.disks.get_mut(&me) else { return };
        let lost = files.crash(&mut Rng::stream(env.config.seed, Stream::Disk, mix(me.number(), life.into())));
        if lost > 0 {
            env.mail.accounts.tally.traffic.disk.lost_writes += lost as u64;
            env.mail.accounts.describe(EventKind::LoseWrites, now, me, None, Some(&lost));
        }
    }

    pub(super) fn wipe(&self, now: Time, env: &mut Environment) {
        if env.resources.disks.remove(&self.sender.me).is_some() {
            env.mail.accounts.describe(EventKind::LoseDisk, now, self.sender.me, None, None);
        }
    }
}
