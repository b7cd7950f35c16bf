//! Checkpoints whose checksum is right and whose contents are not.

use super::runs::Transient;
use super::*;
use crate::files::ProblemFile;
use crate::{Adapt, Equation, Mesh, Problem};

fn stationary<const D: usize>(cells: [usize; D]) -> Adapt<D> {
    let mesh = Mesh::from_box([[0.0, 1.0]; D], cells).unwrap();
    Adapt::new(Problem::new(Equation::new().reaction(1.0)), mesh)
}

fn refusal_of<const D: usize>(cells: [usize; D], splits: Vec<u8>, degree: usize) -> String {
    let mut checkpoint = stationary(cells).checkpoint().unwrap();
    let degrees = vec![degree; D * splits.iter().filter(|&&split| split == 0).count()];
    checkpoint.mesh = Trees { splits, degrees, memos: Vec::new() };
    stationary(cells).resume(&checkpoint).err().map_or("accepted".into(), |e| e.to_string())
}

#[test]
fn impossible_meshes_are_refused() {
    let chain = |depth| [vec![1; depth], vec![0; depth + 1]].concat();
    assert_eq!(refusal_of([1], chain(125), 2), "accepted");
    for splits in [chain(126), chain(100_000), vec![], vec![0, 0], vec![1, 0], vec![2, 0, 0]] {
        assert!(refusal_of([1], splits, 2).contains("refinement tree"));
    }
    for degree in [0, crate::MAX_DEGREE + 1] {
        assert!(refusal_of([1], vec![0], degree).contains("degrees"));
    }
    assert!(refusal_of([2, 1, 1], vec![2, 0, 0, 4, 0, 0], 2).contains("cross"));
    assert!(refusal_of([20; 3], vec![0; 8000], crate::MAX_DEGREE).contains("budget"));
}

#[test]
fn impossible_numbers_in_time_are_refused() {
    let file = ProblemFile::<1>::load("heat-sine").unwrap();
    let mut heat = file.heat().unwrap();
    heat.step().unwrap();
    let changes: [fn(&mut Transient); 8] = [
        |run| run.progress.clock.elapsed = -1.0,
        |run| run.progress.clock.anchor = 1e9,
        |run| run.progress.step = f64::NAN,
        |run| run.progress.error_budget.spent = -1.0,
        |run| run.progress.error_budget.steps = usize::MAX,
        |run| run.field = None,
        |run| run.field.iter_mut().for_each(|field| field.values.push(0.0)),
        |run| run.field.iter_mut().for_each(|field| field.values[0] = f64::INFINITY),
    ];
    let whole = heat.checkpoint().unwrap();
    assert_eq!(file.heat().unwrap().resume(&whole).unwrap().history().len(), 1);
    for change in changes {
        let mut checkpoint = whole.clone();
        let Run::Transient(run) = &mut checkpoint.run else { panic!("it is transient") };
        change(run);
        let error = file.heat().unwrap().resume(&checkpoint).err().unwrap();
        assert!(error.to_string().contains("damaged"), "{error}");
    }
}
