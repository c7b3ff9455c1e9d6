//! Does numbered jobs on several threads, with the result that one thread would give.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use rustc_hash::FxHashMap;

/// Hands the results of jobs `0..count` to `take` in order, until it breaks. The flag that `work`
/// gets is then set: a job that is still running may give up, since its result is not used.
pub(super) fn in_order<T: Send, B>(
    count: usize,
    threads: usize,
    work: impl Fn(usize, &AtomicBool) -> T + Sync,
    mut take: impl FnMut(usize, T) -> ControlFlow<B>,
) -> Option<B> {
    let (next_job, is_over) = (&AtomicUsize::new(0), &AtomicBool::new(false));
    if threads.min(count) <= 1 {
        return (0..count).try_for_each(|job| take(job, work(job, is_over))).break_value();
    }
    thread::scope(|scope| {
        let (done, results) = mpsc::channel();
        for _ in 0..threads.min(count) {
            let (done, work) = (done.clone(), &work);
            scope.spawn(move || {
                let jobs = std::iter::repeat_with(|| next_job.fetch_add(1, Ordering::Relaxed));
                for job in jobs.take_while(|&job| job < count && !is_over.load(Ordering::Relaxed)) {
                    let _unless_over = done.send((job, work(job, is_over)));
                }
            });
        }
        drop(done);
        let (mut early, mut due) = (FxHashMap::default(), 0);
        let stopped = results.into_iter().try_for_each(|(job, result)| {
            early.insert(job, result);
            while let Some(result) = early.remove(&due) {
                take(due, result)?;
                due += 1;
            }
            ControlFlow::Continue(())
        });
        is_over.store(true, Ordering::Relaxed);
        stopped.break_value()
    })
}

/// `work` of each item, in their order.
pub(super) fn map_in_order<T: Sync, R: Send>(threads: usize, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let mut results = Vec::new();
    in_order(
        items.len(),
        threads,
        |index, _| work(&items[index]),
        |_, result| {
            results.push(result);
            ControlFlow::<()>::Continue(())
        },
    );
    results
}
