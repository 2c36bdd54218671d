use serde_json::{Value, json};

use crate::Folder;

fn rows(cell: &str, ue: &str) -> Vec<Value> {
    let folder =
        Folder::new(&format!("cell = {{ id = 1, n_rb = 6{cell} }}\nue = [{{ rnti = 61, {ue} }}]"));
    let events = folder.stti("timing scenario.toml --json").ok().events("timing");
    events.iter().map(|event| json!([event["dl"], event["harq_ack"], event["grant"]])).collect()
}

#[test]
fn fdd_answers_and_grants_after_its_timeline() {
    for (length, delay, count) in [
        ("subslot", 4, 60),
        ("subslot", 6, 60),
        ("subslot", 8, 60),
        ("slot", 4, 20),
        ("subframe", 4, 10),
    ] {
        let expected: Vec<_> = (0..count).map(|n| json!([n, n + delay, [n + delay]])).collect();
        assert_eq!(rows("", &format!("dl_tti = '{length}', processing = 'n+{delay}'")), expected);
    }
}

#[test]
fn tdd_has_slots_with_several_grants_and_slots_without_an_answer() {
    let found = rows(", duplex = 'tdd', tdd_config = 0, special_subframe = 7", "dl_tti = 'slot'");
    let first_half = json!([[0, 4, [4]], [1, 5, [5]], [2, 6, [6, 7]], [3, null, [8, 9]]]);
    assert_eq!((found.len(), Value::from(&found[..4])), (8, first_half));
}

#[test]
fn people_get_arrows() {
    let folder = Folder::new("cell = { id = 1, n_rb = 6 }\nue = [{ rnti = 61, dl_tti = 'slot' }]");
    let text = folder.stti("timing scenario.toml").ok().stdout;
    assert!(text.contains("subframe  0   1   2\n       0  ●───────▶    4\n"), "{text}");
}
