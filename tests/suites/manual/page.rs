//! The examples of a page, and what it says that they print.

pub struct Example {
    /// The member or node that its first line names, as in `-- on clinic_02`.
    pub site: Option<String>,
    pub sql: String,
    pub output: Vec<String>,
}

impl Example {
    fn new(sql: &str) -> Self {
        let site = sql.lines().next().and_then(|line| line.strip_prefix("-- on ")).filter(|site| *site != "hub");
        Self { site: site.map(String::from), sql: sql.into(), output: Vec::new() }
    }

    /// Whether `printed` has each line of the output, in order, and no error that the page does not show.
    pub fn agrees_with(&self, printed: &str) -> bool {
        let errors = |lines: &mut dyn Iterator<Item = &str>| lines.filter(|line| line.contains("ERROR: ")).count();
        let mut lines = printed.lines().map(squeezed);
        errors(&mut printed.lines()) == errors(&mut self.output.iter().map(String::as_str))
            && self.output.iter().map(|line| squeezed(line)).all(|wanted| lines.any(|line| matches(&wanted, &line)))
    }
}

/// Each `sql` block, with the `text` block that comes right after it.
pub fn examples(markdown: &str) -> Vec<Example> {
    let (mut found, mut follows_sql) = (Vec::<Example>::new(), false);
    let mut lines = markdown.lines().map(str::trim_start).filter(|line| !line.is_empty());
    while let Some(line) = lines.next() {
        let language = line.strip_prefix("```");
        let block = |_| lines.by_ref().take_while(|line| *line != "```").map(String::from).collect::<Vec<_>>();
        match (language, language.map(block), found.last_mut()) {
            (Some("sql"), Some(block), _) => found.push(Example::new(&block.join("\n"))),
            (Some("text"), Some(block), Some(example)) if follows_sql => example.output = block,
            _ => {}
        }
        follows_sql = language == Some("sql");
    }
    found
}

/// A page's hidden set-up: SQL in parts, each of which begins at a line `-- on …`.
pub fn preparations(script: &str) -> Vec<Example> {
    script.replace("\n-- on ", "\0-- on ").split('\0').map(Example::new).collect()
}

/// Without what depends on the width of a table's columns.
fn squeezed(line: &str) -> String {
    let mut chars: Vec<char> = line.trim().chars().collect();
    chars.dedup_by(|a, b| a == b && matches!(a, ' ' | '-'));
    chars.into_iter().collect()
}

/// `…` stands for anything.
fn matches(pattern: &str, line: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == line,
        Some((head, tail)) => line
            .strip_prefix(head)
            .is_some_and(|rest| (0..=rest.len()).filter_map(|at| rest.get(at..)).any(|end| matches(tail, end))),
    }
}

#[test]
fn an_example_is_held_to_its_output() {
    let page = "```sql\nSELECT 1;\n```\n\n```text\n a | b…\n(1 row)\n```\n```sql\n-- on x\n```\nOr:\n```text\nno\n```";
    let [first, second] = &examples(page)[..] else { panic!("the page has two examples") };
    assert!(first.agrees_with("a   | bc\n---\n(1 row)"));
    assert!(!first.agrees_with("(1 row)\na | b") && !first.agrees_with("a | b\n(1 row)\nERROR:  no"));
    assert_eq!((second.site.as_deref(), second.output.len()), (Some("x"), 0));
}
