//! The tail of the binomial distribution.

/// The chance of `events` or more in so many `trials`, each with this `chance`.
pub(crate) fn at_least(events: u64, trials: u64, chance: f64) -> f64 {
    if events == 0 || chance >= 1.0 {
        return 1.0;
    }
    let log_factorial = |count: u64| libm::lgamma(count as f64 + 1.0);
    let exactly = |count: u64| {
        let ways = log_factorial(trials) - log_factorial(count) - log_factorial(trials - count);
        libm::exp(ways + count as f64 * libm::log(chance) + (trials - count) as f64 * libm::log1p(-chance))
    };
    let mut sum = 0.0;
    for count in events..=trials {
        let term = exactly(count);
        sum += term;
        // Beyond the mean the terms only fall.
        if count as f64 > trials as f64 * chance && term <= sum * f64::EPSILON {
            break;
        }
    }
    sum.min(1.0)
}

#[cfg(test)]
mod tests {
    use super::at_least;

    #[test]
    fn the_tail_agrees_with_closed_forms() {
        let cases = [
            (at_least(1, 100, 0.01), 1.0 - 0.99_f64.powi(100)),
            (at_least(3, 3, 0.1), 0.001),
            (at_least(8, 10, 0.5), (45.0 + 10.0 + 1.0) / 1024.0),
            (at_least(50_001, 100_001, 0.5), 0.5),
            (at_least(1, 10, 0.0), 0.0),
            (at_least(0, 10, 0.0), 1.0),
        ];
        for (found, exact) in cases {
            assert!((found - exact).abs() < 1e-9, "{found} is not {exact}");
        }
    }
}
