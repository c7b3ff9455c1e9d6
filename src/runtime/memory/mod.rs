//! Keeps a run within the memory that is to be had: by an estimate before it, and a watch while it goes.
//! The limits are known on Linux only.

mod estimate;
mod limits;
mod watch;

pub(crate) use estimate::Estimate;
#[cfg(feature = "cli")]
pub(crate) use watch::DOES_NOT_FIT;
pub(super) use watch::MemoryWatch;

fn in_words(bytes: u64) -> String {
    if bytes < 1 << 30 {
        format!("{} MiB", bytes >> 20)
    } else {
        format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30))
    }
}
