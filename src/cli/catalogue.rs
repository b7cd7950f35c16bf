//! `hpadapt list` and `hpadapt init`.

use hpadapt::adapt::{ESTIMATORS, MARKERS, STRATEGIES};
use hpadapt::files::{CASES, Case};
use serde_json::json;

use super::{Exit, Result, terminal};

const TEMPLATE: &str = include_str!("template.toml");

pub(super) fn list(as_json: bool) -> Result<Exit> {
    let cases: Vec<_> = CASES.iter().map(|case| (case.name(), case.description())).collect();
    let text = if as_json {
        let entry = |(name, description): &(&str, &str)| json!({ "name": name, "description": description });
        let entries = |all: &[(&str, &str)]| all.iter().map(entry).collect::<Vec<_>>();
        terminal::json(&json!({
            "cases": entries(&cases),
            "strategies": entries(STRATEGIES),
            "estimators": entries(ESTIMATORS),
            "markers": entries(MARKERS),
        }))?
    } else {
        let row = |(name, description): &(&str, &str)| format!("  {name:<23}{description}\n");
        let rows = |all: &[(&str, &str)]| all.iter().map(row).collect::<String>();
        let sections = [
            ("Built-in cases", &cases[..]),
            ("Strategies", STRATEGIES),
            ("Estimators, as in --strategy decay+residual", ESTIMATORS),
            ("Markers, as in --strategy decay+maximum:0.5", MARKERS),
        ];
        sections.map(|(title, all)| format!("{title}:\n{}", rows(all))).join("\n")
    };
    terminal::print(&text).map(|()| Exit::Success)
}

pub(super) fn init(name: Option<&str>) -> Result<Exit> {
    let text = match name {
        Some(name) => Case::named(name)?.text(),
        None => TEMPLATE,
    };
    terminal::print(text).map(|()| Exit::Success)
}
