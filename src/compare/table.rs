//! A ranking as text.

use std::fmt;

use super::{Contest, Entry, Ranking, Standing};

type Row = Vec<String>;

const STANDINGS_NOTE: &str = "Unknowns and time are geometric means of the ratio to the best strategy, \
    over the problems reached.";

impl fmt::Display for Ranking {
    /// A table per problem, and then the standings.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for contest in &self.contests {
            let kind = if contest.by_true_error { "a true" } else { "an estimated" };
            writeln!(f, "{}, to {kind} error of {:e}", plain(&contest.problem), contest.level)?;
            let head =
                ["strategy", "unknowns", "seconds", "last error", "effectivity", "rate", "status"];
            writeln!(f, "{}", aligned(headed(&head, contest.entries.iter().map(Entry::row))))?;
        }
        writeln!(f, "Ranking\n{}{STANDINGS_NOTE}", aligned(self.standings_table()))
    }
}

impl Ranking {
    /// The standings, and the unknowns of every strategy on every problem.
    pub fn to_markdown(&self) -> String {
        let escape = |row: Row| row.iter().map(|text| escaped(text)).collect();
        let standings = markdown(self.standings_table().into_iter().map(escape).collect());
        let names = self.standings.iter().map(|standing| escaped(&standing.strategy));
        let mut rows = vec![["problem".into(), "error".into()].into_iter().chain(names).collect()];
        rows.extend(self.contests.iter().map(|contest| contest.markdown_row(&self.standings)));
        format!(
            "{standings}\n{STANDINGS_NOTE}\n\n{}\nUnknowns for the given error, the fewest in bold; in \
             brackets, the last error of a run that fell short.\n† estimated, for want of an exact \
             solution; ‡ said `converged` above 1.25 times the tolerance.\n",
            markdown(rows)
        )
    }

    fn standings_table(&self) -> Vec<Row> {
        let head = ["strategy", "reached", "wins", "unknowns", "time", "stopped early", "failed"];
        headed(&head, self.standings.iter().map(Standing::row))
    }
}

impl Standing {
    fn row(&self) -> Row {
        vec![
            plain(&self.strategy),
            format!("{} of {}", self.reached, self.runs),
            self.wins.to_string(),
            or_dash(self.dofs_ratio, |ratio| format!("{ratio:.2}")),
            or_dash(self.time_ratio, |ratio| format!("{ratio:.2}")),
            self.stopped_early.to_string(),
            self.failed.to_string(),
        ]
    }
}

impl Entry {
    fn row(&self) -> Row {
        vec![
            plain(&self.strategy),
            or_dash(self.cost, |cost| cost.dofs.to_string()),
            or_dash(self.cost, |cost| format!("{:.3}", cost.seconds)),
            or_dash(self.error, |error| format!("{error:.1e}")),
            or_dash(self.effectivity, |range| format!("{:.2}-{:.2}", range.least, range.most)),
            or_dash(self.rate, |rate| format!("{rate:.2}")),
            self.ending.clone(),
        ]
    }
}

impl Contest {
    fn markdown_row(&self, standings: &[Standing]) -> Row {
        let fewest = self.entries.first().and_then(|entry| entry.cost).map(|cost| cost.dofs);
        let text = |entry: &Entry| {
            let text = match (entry.cost, entry.error) {
                (Some(cost), _) if Some(cost.dofs) == fewest => format!("**{}**", cost.dofs),
                (Some(cost), _) => cost.dofs.to_string(),
                (None, Some(error)) if entry.ending != "failed" => format!("({error:.0e})"),
                _ => entry.ending.clone(),
            };
            text + if entry.ending == "stopped-early" { "‡" } else { "" }
        };
        let of = |standing: &Standing| {
            or_dash(self.entries.iter().find(|entry| entry.strategy == standing.strategy), text)
        };
        let level = format!("{:e}{}", self.level, if self.by_true_error { "" } else { "†" });
        [escaped(&self.problem), level].into_iter().chain(standings.iter().map(of)).collect()
    }
}

fn or_dash<T>(value: Option<T>, text: impl Fn(T) -> String) -> String {
    value.map_or("-".into(), text)
}

fn headed(head: &[&str], rows: impl Iterator<Item = Row>) -> Vec<Row> {
    std::iter::once(head.iter().map(|&title| title.into()).collect()).chain(rows).collect()
}

/// The first column to the left, and the others to the right.
fn aligned(rows: Vec<Row>) -> String {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let cell = |(column, text): (usize, &String)| match column {
        0 => format!("  {text:<0$}", width(column)),
        _ => format!("  {text:>0$}", width(column)),
    };
    rows.iter().map(|row| row.iter().enumerate().map(cell).collect::<String>() + "\n").collect()
}

fn markdown(rows: Vec<Row>) -> String {
    let mut lines: Vec<_> = rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    lines.insert(1, format!("|---|{}\n", "--:|".repeat(rows[0].len() - 1)));
    lines.concat()
}

/// A name with nothing left in it that a terminal would obey.
fn plain(name: &str) -> String {
    let is_command =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    name.chars()
        .map(|c| if is_command(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// Nor Markdown.
fn escaped(name: &str) -> String {
    let escape = |c: char| if "\\`*_[]<>|&~".contains(c) { format!("\\{c}") } else { c.into() };
    plain(name).chars().map(escape).collect()
}
