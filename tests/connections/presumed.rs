//! A network that may lose packets has an event for each acknowledgement. One that cannot works most of them out.

use peerlab::Rng;

use super::pipes;

const FAULTS: &str = "fault=[{ kind = 'crash', at = '1s', count = 2, restart_after = '300ms' }, \
    { kind = 'leave', at = '2s', count = 2, restart_after = '300ms' }, { kind = 'pause', at = '3s', until = '5s', count = 3 }, \
    { kind = 'reset', at = '4s', count = 2 }, { kind = 'partition', at = '6s', until = '7s', groups = [0.5, 0.5] }, \
    { kind = 'partition', at = '8s', until = '1m', groups = [0.5, 0.5], one_way = true }]";

#[test]
fn presumed_acknowledgements_have_the_effects_of_those_that_travel() {
    let differs = |&seed: &u64| {
        let rng = &mut Rng::new(seed);
        let flow = |_| {
            let (from, at, scale) = (rng.below(6), rng.below(9_000_000_000), rng.below(16));
            format!("[{from}, {}, '{at}ns', {}, {}]", 6 + rng.below(6), 1 + rng.below(8), rng.below(1 << scale))
        };
        let flows = Vec::from_iter((0..1_000).map(flow)).join(", ");
        // Probes would be timed by chance, and so differ.
        let buffer = format!("network.connections={{ keep_alive = '1000d', buffer = '{}kB' }}", 20 << (seed % 3 * 3));
        let (seed, work) = (format!("seed={seed}"), format!("protocol.work={}ms", seed % 2 * 3));
        let [presumed, carried] = ["network.loss=0.0", "network.loss=1e-15"]
            .map(|loss| pipes(&flows, &[FAULTS, &buffer, &seed, &work, "network.latency={ kind = 'geo' }", loss]));
        assert_ne!(presumed.summary()["digest"], carried.summary()["digest"]);
        ["messages", "connections", "protocol"]
            .iter()
            .any(|field| presumed.summary()[field] != carried.summary()[field])
    };
    // Of two that come at one instant, a presumed one is taken in first. That can cut a flight in another place.
    let differing = Vec::from_iter((0..30).filter(differs));
    assert!(differing.len() <= 2, "{differing:?}");
}
