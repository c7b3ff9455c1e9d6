/// The examples are compiled and tested, so what is quoted from them works.
#[test]
fn the_code_in_the_tutorial_is_that_of_the_examples() {
    let examples = [
        include_str!("../../examples/gossip.rs"),
        include_str!("../../examples/gossip.toml"),
        include_str!("testbed.rs"),
        include_str!("../../examples/raft/wrapper.rs"),
    ];
    let unindented = |text: &str| text.lines().map(str::trim_start).collect::<Vec<_>>().join("\n");
    let pages = [
        include_str!("../../docs/guide/tutorial.md"),
        include_str!("../../docs/guide/testing.md"),
        include_str!("../../docs/guide/finding-bugs.md"),
        include_str!("../../docs/guide/wrapping.md"),
    ]
    .concat();
    let blocks: Vec<&str> = pages.split("```").filter_map(|block| block.strip_prefix("rust\n")).collect();
    assert!(blocks.len() > 5 && pages.contains(examples[1]));
    for block in blocks {
        assert!(examples.iter().any(|example| unindented(example).contains(&unindented(block))), "{block}");
    }
}
