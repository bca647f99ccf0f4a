//! The plans in the JSON of `--explain`.

use serde_json::Value;

/// Each stage with its plan.
pub struct Plans(Vec<(String, String)>);

impl Plans {
    pub fn of(summary: &Value) -> Self {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        Self(
            summary["plans"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| (text(&it["stage"]), text(&it["plan"])))
                .collect(),
        )
    }

    /// Each stage with its operators' names, indented.
    pub fn outline(&self) -> Vec<(&str, Vec<&str>)> {
        let names = self.0.iter().map(|(_, plan)| {
            plan.lines()
                .map(|line| line.split(':').next().unwrap())
                .collect()
        });
        self.0
            .iter()
            .map(|(stage, _)| stage.as_str())
            .zip(names)
            .collect()
    }

    /// A number of rows, files or bytes.
    pub fn figure(&self, stage: &str, operator: &str, name: &str) -> u64 {
        let (_, plan) = self.0.iter().find(|(known, _)| known == stage).unwrap();
        let line = plan
            .lines()
            .find(|line| line.trim().starts_with(operator))
            .unwrap();
        let figure = line
            .split_once(&format!("{name}="))
            .unwrap()
            .1
            .split([',', ']'])
            .next()
            .unwrap();
        figure.parse::<bytesize::ByteSize>().unwrap().0
    }
}
