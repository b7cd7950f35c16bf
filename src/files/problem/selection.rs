//! `on` and `where`: the cells or faces that an entry applies to.

use std::array::from_fn;
use std::cell::Cell;
use std::rc::Rc;

use super::document::Value;
use super::formulas::Formulas;
use crate::formula::{Scope, Variable};
use crate::mesh::coarse::RootId;
use crate::mesh::entity::{Face, SubEntity};
use crate::mesh::geometry::patch::Patch;
use crate::mesh::{Group, Mesh};
use crate::problem::{Coefficient, On, Points};
use crate::{Error, Result};

/// A coarse cell, or one of its faces.
pub(super) type Piece = (RootId, Option<Face>);

/// The groups of one dimension that `on` names.
pub(super) fn groups<'m, const D: usize>(
    on: &Value,
    mesh: &'m Mesh<D>,
    dimension: usize,
) -> Result<Vec<&'m Group>> {
    let mut groups = Vec::new();
    for item in on.one_or_many() {
        groups.extend(named(&item, mesh)?.groups(mesh, dimension).map_err(
            |error| match error {
                Error::InvalidProblem(message) => item.error(message),
                other => other,
            },
        )?);
    }
    match groups.is_empty() {
        true => Err(on.expected("the name or number of a group, or a list of them")),
        false => Ok(groups),
    }
}

/// A name is taken as it is; failing that without its blanks, and failing that as a number.
fn named<const D: usize>(item: &Value, mesh: &Mesh<D>) -> Result<On<D>> {
    let exists = |name: &str| mesh.groups().iter().any(|group| group.name() == Some(name));
    match item.as_text() {
        Some(name) if exists(name) => Ok(name.into()),
        Some(name) if exists(name.trim()) => Ok(name.trim().into()),
        Some(name) => Ok(match name.trim().parse::<i64>() {
            Ok(tag) => tag.into(),
            Err(_) => name.chars().take(200).collect::<String>().as_str().into(),
        }),
        None => match item.number(&mut Scope::default()) {
            Ok(tag) if tag.fract() == 0.0 => Ok((tag as i64).into()),
            _ => Err(item.expected("the name or number of a group")),
        },
    }
}

/// What `on` and `where` of one entry ask for. With both, a piece must pass both.
pub(super) struct Selection<'a, const D: usize> {
    entry: &'a Value<'a>,
    mesh: &'a Mesh<D>,
    groups: Option<Vec<&'a Group>>,
    test: Option<(Value<'a>, Coefficient<D>)>,
    noun: &'static str,
    /// That of [`Formulas`].
    divides_element: Rc<Cell<bool>>,
}

impl<'a, const D: usize> Selection<'a, D> {
    pub(super) fn read(
        entry: &'a Value<'a>,
        formulas: &mut Formulas<D>,
        mesh: &'a Mesh<D>,
        dimension: usize,
    ) -> Result<Self> {
        Self::read_with(entry, entry.get("on"), formulas, mesh, dimension)
    }

    /// With another key in the place of `on`.
    pub(super) fn read_with(
        entry: &'a Value<'a>,
        on: Option<Value<'a>>,
        formulas: &mut Formulas<D>,
        mesh: &'a Mesh<D>,
        dimension: usize,
    ) -> Result<Self> {
        let groups = on.map(|on| groups(&on, mesh, dimension)).transpose()?;
        let mut test = None;
        if let Some(value) = entry.get("where") {
            let datum = formulas.field(&value)?;
            if formulas.graph().variables(datum.expr).any(|v| v == Variable::T) {
                return Err(value.error("it cannot depend on the time; put the switch in the data"));
            }
            test = Some((value, formulas.compile(&datum)?));
        }
        let noun = if dimension == D { "cell" } else { "boundary face" };
        Ok(Self {
            entry,
            mesh,
            groups,
            test,
            noun,
            divides_element: formulas.divides_element.clone(),
        })
    }

    /// With another word for its pieces.
    pub(super) fn called(self, noun: &'static str) -> Self {
        Self { noun, ..self }
    }

    pub(super) fn names_groups(&self) -> bool {
        self.groups.is_some()
    }

    /// The candidates that match and are still `free`. It is an error if none matches at all.
    pub(super) fn take(
        &self,
        candidates: impl Iterator<Item = Piece>,
        is_free: impl Fn(Piece) -> bool,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Piece>> {
        let (mut matching, mut cut) = (Vec::new(), None);
        for piece in candidates.filter(|&piece| self.is_in_groups(piece)) {
            let (passes, is_cut) = self.test(piece)?;
            matching.extend(passes.then_some(piece));
            cut = cut.or((is_cut && is_free(piece)).then_some(piece));
        }
        let (noun, key) = (self.noun, self.entry.get("where").or(self.entry.get("on")));
        let key = key.as_ref().unwrap_or(self.entry);
        let cut = cut.map(|piece| {
            format!(
                "the test holds on only a part of the {noun} at {:?}, which goes by its centre as \
                 a whole; give the mesh a point where the test changes",
                self.centre(piece)
            )
        });
        if matching.is_empty() {
            let why = cut.map(|cut| format!(": {cut}")).unwrap_or_default();
            return Err(key.error(format!("it matches no {noun}{why}")));
        }
        warnings.extend(cut.map(|cut| key.warning(cut)));
        warnings.extend(self.idle_groups(&matching));
        matching.retain(|&piece| is_free(piece));
        if matching.is_empty() {
            let text = format!("it has no effect: an earlier entry takes every {noun} it matches");
            warnings.push(key.warning(text));
        }
        Ok(matching)
    }

    /// A warning for each group of a list that has none of the matching pieces.
    fn idle_groups(&self, matching: &[Piece]) -> Vec<String> {
        let Some((on, groups)) = self.entry.get("on").zip(self.groups.as_ref()) else {
            return Vec::new();
        };
        let entity = |&piece: &Piece| self.mesh.coarse().label(piece.0, local(piece));
        let idle =
            groups.iter().filter(|group| !matching.iter().any(|p| group.contains(entity(p))));
        let warning = |group: &&Group| {
            let cause =
                if group.members.is_empty() { "is empty, so it matches" } else { "matches" };
            on.warning(format!("the group {} {cause} no {}", group.label(), self.noun))
        };
        idle.map(warning).collect()
    }

    pub(super) fn is_in_groups(&self, piece: Piece) -> bool {
        let entity = self.mesh.coarse().label(piece.0, local(piece));
        self.groups.as_ref().is_none_or(|groups| groups.iter().any(|g| g.contains(entity)))
    }

    fn centre(&self, piece: Piece) -> [f64; D] {
        self.mesh.coarse().centre(piece.0, local(piece))
    }

    /// Whether the centre passes, and whether some other point well inside says otherwise.
    fn test(&self, piece: Piece) -> Result<(bool, bool)> {
        let Some((value, test)) = &self.test else { return Ok((true, false)) };
        let outcome =
            |at| Some(test.at(at, 0.0)).filter(|value| !value.is_nan()).map(|value| value != 0.0);
        if self.mesh.coarse().is_divided_by(piece.0, local(piece), outcome) {
            self.divides_element.set(true);
        }
        let centre = self.centre(piece);
        let verdict = test.at(centre, 0.0);
        if verdict.is_nan() {
            return Err(value.error(format!("the test is undefined at {centre:?}")));
        }
        let fractions: [&[f64]; D] = from_fn(|axis| match piece.1 {
            Some(face) if face.axis() == axis => &[0.0, 1.0][face.side()..=face.side()],
            _ => &[0.11, 0.37, 0.63, 0.89][..],
        });
        let mapped = self.mesh.coarse().map_fractions(&Patch::whole(piece.0), fractions);
        let mut others = vec![0.0; mapped.len()];
        test.evaluate(&Points::new(mapped.coordinates(), 0.0), &mut others);
        let passes = verdict != 0.0;
        Ok((passes, others.iter().any(|&other| !other.is_nan() && (other != 0.0) != passes)))
    }
}

pub(super) fn local<const D: usize>((_, face): Piece) -> SubEntity<D> {
    face.map_or(SubEntity::INTERIOR, Face::local)
}

/// Exactly these pieces of this mesh.
pub(super) fn exactly<const D: usize>(mesh: &Mesh<D>, pieces: &[Piece]) -> On<D> {
    On::entities(
        mesh,
        pieces.iter().map(|&piece| mesh.coarse().label(piece.0, local(piece))).collect(),
    )
}
