//! The state of one query's generation, and the statements that come of it.

use fastrand::Rng;

use super::types::{Type, pick};
use super::world::Key;

const ZONES: &[&str] = &["UTC", "America/New_York", "Asia/Kolkata", "Europe/Berlin", "Pacific/Chatham", "<+03>-03"];

/// Planner switches, which reach the plans that tiny tables would never earn.
const SWITCHES: &[&str] =
    &["enable_hashjoin", "enable_mergejoin", "enable_nestloop", "enable_hashagg", "enable_material"];

pub struct Case {
    /// For both databases.
    pub setup: String,
    pub queries: Vec<String>,
    /// It names more than one table.
    pub has_join: bool,
}

/// An expression. A list of them is a scope.
#[derive(Clone)]
pub struct Term {
    pub sql: String,
    pub type_: Type,
    pub key: Option<Key>,
}

impl Term {
    pub fn new(sql: String, type_: Type) -> Self {
        Self { sql, type_, key: None }
    }
}

pub fn list(terms: &[Term]) -> String {
    terms.iter().map(|term| term.sql.as_str()).collect::<Vec<_>>().join(", ")
}

pub struct Generator {
    pub rng: Rng,
    /// How many more tables the query may name, which bounds its size and its work.
    pub tables_left: i32,
    aliases: usize,
    /// Each parameter's SQL type and its values in two executions, if the query is prepared.
    parameters: Option<Vec<(&'static str, [String; 2])>>,
}

impl Case {
    pub fn generate(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let parameters = (rng.u8(..4) == 0).then(Vec::new);
        let tables_left = pick(&mut rng, &[1, 1, 2, 2, 2, 3, 3, 4]);
        let mut generator = Generator { rng, tables_left, aliases: 0, parameters };
        let query = generator.statement();
        let has_join = tables_left - generator.tables_left > 1;

        let mut setup = format!("SET timezone = '{}'", generator.pick(ZONES));
        if generator.chance(30) {
            setup += &format!("; SET {} = off", generator.pick(SWITCHES));
        }
        let Some(parameters) = generator.parameters.take().filter(|parameters| !parameters.is_empty()) else {
            return Self { setup, queries: vec![query], has_join };
        };
        let mode = generator.pick(&["force_generic_plan", "force_generic_plan", "force_custom_plan"]);
        let types: Vec<_> = parameters.iter().map(|(type_, _)| *type_).collect();
        setup += &format!("; SET plan_cache_mode = {mode}; PREPARE query ({}) AS {query}", types.join(", "));
        let execute = |run: usize| {
            let values: Vec<_> = parameters.iter().map(|(_, values)| values[run].as_str()).collect();
            format!("EXECUTE query ({})", values.join(", "))
        };
        Self { setup, queries: vec![execute(0), execute(1)], has_join }
    }
}

impl Generator {
    pub fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        pick(&mut self.rng, options)
    }

    /// Between `least` and `most` of something.
    pub fn several<T>(&mut self, least: usize, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.usize(least..=most)).map(|_| make(self)).collect()
    }

    pub fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    /// A value from `draw`, as a literal or as a parameter.
    pub fn constant(&mut self, sql_type: &'static str, draw: impl Fn(&mut Rng) -> String) -> String {
        match &mut self.parameters {
            Some(parameters) if self.rng.bool() => {
                parameters.push((sql_type, [draw(&mut self.rng), draw(&mut self.rng)]));
                format!("${}", parameters.len())
            }
            _ => draw(&mut self.rng),
        }
    }

    pub fn literal(&mut self, type_: Type) -> String {
        self.constant(type_.sql(), |rng| match rng.u8(..40) {
            0 => format!("NULL::{}", type_.sql()),
            // No row holds this, and one member's encoding cannot.
            1 | 2 if type_ == Type::Text => "'森'::text".into(),
            _ => type_.value(rng),
        })
    }
}
