//! `duacov prove`, and what the prover adds to `duacov next`.

mod generated;
mod generator;
mod lapses;
mod lookalikes;
mod premises;
mod recorded;
mod targets;

use serde::Deserialize;

use crate::support::{Dua, Project};

#[derive(Deserialize)]
struct Next {
    targets: Vec<Target>,
}

#[derive(Debug, Deserialize)]
struct Target {
    #[serde(flatten)]
    dua: Dua,
    function: String,
    gain: usize,
    solved: bool,
    inputs: Option<Vec<Input>>,
    hindrance: Option<String>,
}

#[derive(Debug, Deserialize)]
struct Input {
    name: String,
    value: String,
}

impl Target {
    fn values(&self) -> Vec<String> {
        let inputs = self.inputs.iter().flatten();
        inputs.map(|input| input.value.clone()).collect()
    }
}

fn next(project: &Project, arguments: &[&str]) -> Vec<Target> {
    let output = project.duacov(&[&["next", "--format", "json"], arguments].concat());
    output.succeeds().json::<Next>().targets
}
