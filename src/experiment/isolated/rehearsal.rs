//! Before an isolated protocol runs, checks on a few peers that it replays.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use toml::{Table, Value, toml};

use crate::actor::SettingError;
use crate::experiment::compare;
use crate::scenario::{Plan, Registry, Scenario, ScenarioError};

const FIX: &str = "it reads a clock or a generator that peerlab cannot stand in for, such as a processor \
                   instruction or an address; use `std::time` and `rand` there instead";

/// Refuses a protocol whose runs differ within their first half minute.
pub(in crate::experiment) fn rehearse(plan: &Plan, registry: &Registry) -> Result<(), ScenarioError> {
    static REPLAYED: Mutex<BTreeSet<(usize, String)>> = Mutex::new(BTreeSet::new());
    let Some((protocol, isolation)) = plan.source.table().get("protocol").zip(plan.program.isolation()) else {
        return Ok(());
    };
    let mut replayed = REPLAYED.lock().unwrap_or_else(PoisonError::into_inner);
    let text = small_scenario(plan, protocol).to_string();
    // Two protocols of one program can have the same kind, but not the same command.
    let key = (isolation.command as usize, text.clone());
    if !replayed.contains(&key) {
        let small = || Plan::new(&Scenario::from_toml(&text).ok()?, registry).ok();
        // What else keeps the small run from its end is for the real one to report.
        let compared = small().zip(small()).and_then(|plans| compare(&plans.into(), &mut |_| true).ok());
        if let Some(it) = compared.and_then(|compared| compared.divergence) {
            let (at, first, second) = (it.time_ms / 1e3, it.first, it.second);
            let cause = format!(
                "it does not replay: at {at:.6}s one of two small runs has \"{first}\", and the other \"{second}\"; {FIX}"
            );
            return Err(plan.source.blame(SettingError::new("protocol.kind", cause)));
        }
        replayed.insert(key);
    }
    Ok(())
}

/// Four peers, which are asked twice for each of the protocol's operations.
fn small_scenario(plan: &Plan, protocol: &Value) -> Table {
    let mut operations = plan.program.operations();
    operations.sort_by_key(|operation| !operation.target.writes());
    let workload = |(index, operation): (usize, &crate::actor::Operation)| {
        let (op, from) = (operation.name, format!("{}ms", 10_000 + 10_000 * index / operations.len()));
        Value::from(toml! {
            op = op
            from = from
            count = 2
        })
    };
    let (protocol, workloads) = (protocol.clone(), operations.iter().enumerate().map(workload).collect::<Vec<_>>());
    toml! {
        duration = "30s"
        population = { peers = 4 }
        protocol = protocol
        workload = workloads
    }
}
