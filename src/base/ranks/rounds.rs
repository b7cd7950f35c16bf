//! A gather of more numbers than one call of MPI can count.

/// Gathers every rank's values, of the known `lengths`, in rounds of at most `most` numbers in all.
///
/// `round` is given this rank's part and the length of every rank's, and returns them end to end.
pub(super) fn gather_in_rounds(
    own: &[f64],
    lengths: &[usize],
    most: usize,
    mut round: impl FnMut(&[f64], &[usize]) -> Vec<f64>,
) -> Vec<Vec<f64>> {
    let longest = lengths.iter().copied().fold(1, usize::max);
    let fits = lengths.iter().sum::<usize>() <= most;
    let share = if fits { longest } else { (most / lengths.len()).max(1) };
    let mut gathered: Vec<Vec<f64>> = lengths.iter().map(|&n| Vec::with_capacity(n)).collect();
    for start in (0..longest).step_by(share) {
        let part = |length: usize| start.min(length)..(start + share).min(length);
        let counts: Vec<usize> = lengths.iter().map(|&length| part(length).len()).collect();
        let mut received = round(&own[part(own.len())], &counts).into_iter();
        for (values, count) in gathered.iter_mut().zip(counts) {
            values.extend(received.by_ref().take(count));
        }
    }
    gathered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_round_passes_the_limit_and_all_values_arrive() {
        let lengths = [7, 0, 12, 1];
        let all = lengths.map(|n| (0..n).map(|i| (100 * n + i) as f64).collect::<Vec<_>>());
        for (most, expected_rounds) in [(20, 1), (19, 3), (4, 12)] {
            let mut unsent = all.each_ref().map(|values| values.iter().copied());
            let mut rounds = 0;
            let gathered = gather_in_rounds(&all[0], &lengths, most, |own, counts| {
                rounds += 1;
                let parts: Vec<Vec<f64>> = unsent
                    .iter_mut()
                    .zip(counts)
                    .map(|(rest, &n)| rest.take(n).collect())
                    .collect();
                assert!(counts.iter().sum::<usize>() <= most && parts[0] == own);
                parts.concat()
            });
            assert_eq!((gathered, rounds), (all.to_vec(), expected_rounds));
        }
    }
}
