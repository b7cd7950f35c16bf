//! VTU files, and how files are written.

use std::fs;
use std::io::ErrorKind;

use base64::prelude::{BASE64_STANDARD, Engine};
use hpadapt::files::{OutputFile, ProblemFile, Pvd, Vtu};
use hpadapt::{Field, Outcome};

fn outcome<const D: usize>(text: &str) -> Outcome<D> {
    ProblemFile::parse(text, "test").unwrap().adapt().unwrap().run().unwrap()
}

fn parabola(cells: usize) -> Field<1> {
    let text = format!("[mesh]\nbox = [0, 1]\ncells = {cells}\n[equation]\nexact = 'x^2'");
    outcome(&text).solution().field().clone()
}

fn text_of<const D: usize>(file: &Vtu<D>) -> String {
    let mut bytes = Vec::new();
    file.write_to(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn array(text: &str, name: &str) -> Vec<f64> {
    let line = text.lines().find(|line| line.contains(&format!(" Name=\"{name}\""))).unwrap();
    let bytes = BASE64_STANDARD.decode(line.split(['>', '<']).nth(2).unwrap()).unwrap();
    let mut words = bytes.chunks(8).map(|word| <[u8; 8]>::try_from(word).unwrap());
    assert_eq!(u64::from_ne_bytes(words.next().unwrap()) as usize, bytes.len() - 8);
    match line.contains("Float64") {
        true => words.map(f64::from_ne_bytes).collect(),
        false => words.map(|word| i64::from_ne_bytes(word) as f64).collect(),
    }
}

#[test]
fn nodes_carry_the_solution_and_its_gradient() {
    let text = "[mesh]\npoints = [[0, 0], [0, 1], [2, 1], [2, 0]]\ncells = [[0, 1, 2, 3]]\n\
                cell_groups = { none = [], all = [0] }\n\
                [elasticity]\nlambda = 1\nmu = 1\nexact = ['x^4 * y', 'y^3 - x']\n[adapt]\ndegree = 4";
    let file = text_of(&Vtu::of_outcome(&outcome::<2>(text)));
    let [points, u, gradient] = ["Points", "u", "gradient"].map(|name| array(&file, name));
    assert_eq!(points.len(), 3 * 25);
    assert_eq!(points[..12], [0., 1., 0., 0., 0., 0., 2., 0., 0., 2., 1., 0.], "anticlockwise");
    for (node, at) in points.chunks(3).enumerate() {
        let (x, y) = (at[0], at[1]);
        let values = [x.powi(4) * y, y.powi(3) - x, 0.0];
        let slopes = [4.0 * x.powi(3) * y, x.powi(4), 0.0, -1.0, 3.0 * y * y, 0.0, 0.0, 0.0, 0.0];
        let pairs =
            values.iter().zip(&u[3 * node..]).chain(slopes.iter().zip(&gradient[9 * node..]));
        pairs.for_each(|(exact, written)| assert!((exact - written).abs() < 1e-11));
    }
    let cell = ["degrees", "level", "region", "material", "offsets"].map(|name| array(&file, name));
    assert_eq!(cell.concat(), [4.0, 4.0, 0.0, 0.0, 2.0, 0.0, 25.0]);
    assert!(array(&file, "indicator")[0] < 1e-10);
}

#[test]
fn added_data_must_fit_and_their_names_stay_text() {
    let (field, other) = (parabola(2), parabola(3));
    let file = text_of(&Vtu::new(&field).field("<a \"&\u{1}>", &field).unwrap());
    assert_eq!(array(&file, "&#60;a &#34;&#38;\u{fffd}&#62;"), array(&file, "u"));
    assert!(Vtu::new(&field).field("flux", &other).is_err());
    assert!(Vtu::new(&field).cell_values("rank", [1.0]).is_err());
}

#[test]
fn a_series_lists_its_frames() {
    let (folder, frame) = (tempfile::tempdir().unwrap(), Vtu::new(&parabola(2)));
    let path = folder.path().join("a&b.pvd");
    Pvd::new(&path).unwrap().add(0.0, &frame).unwrap();
    let mut series = Pvd::new(&path).unwrap().after([0.0]);
    series.add(0.25, &frame).unwrap();
    assert!(series.add(0.25, &frame).is_err());
    let list = fs::read_to_string(&path).unwrap();
    assert_eq!(list.matches("<DataSet").count(), 2);
    assert!(list.contains(r#"<DataSet timestep="0.25" file="a&#38;b-0001.vtu"/>"#));
    assert_eq!(fs::read_to_string(folder.path().join("a&b-0001.vtu")).unwrap(), text_of(&frame));
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let file = OutputFile::claim(folder.path().join("result"), "ours").unwrap();
    file.write(|out| out.write_all(b"ours, old")).unwrap();
    let failed = file.write(|out| {
        out.write_all(&vec![b'x'; 1 << 20])?;
        Err(ErrorKind::StorageFull.into())
    });
    assert!(failed.unwrap_err().to_string().starts_with("cannot write"));
    assert_eq!(fs::read(file.path()).unwrap(), b"ours, old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_file_that_is_not_ours_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    let claimed_earlier = OutputFile::claim(&path, "ours").unwrap();
    fs::write(&path, "a thesis").unwrap();
    assert!(claimed_earlier.write(|out| out.write_all(b"ours")).is_err());
    assert!(OutputFile::claim(&path, "ours").is_err());
    assert!(Vtu::new(&parabola(1)).write(&path).is_err());
    assert_eq!(fs::read(&path).unwrap(), b"a thesis");
}
