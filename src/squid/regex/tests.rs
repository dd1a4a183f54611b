use proptest::prelude::*;

use super::*;

fn matches(pattern: &str, text: &str) -> Option<bool> {
    Expression::posix(pattern, false).map(|it| it.is_match(text.as_bytes()))
}

#[test]
fn posix_differs_in_brackets_and_escapes() {
    assert_eq!(matches(r"a[\.]b", r"a\b"), Some(true));
    assert_eq!(matches(r"^[]a-c[&&]+$", "]b[&"), Some(true));
    assert_eq!(matches(r"^[[:digit:]-]{,3}\/$", "1-2/"), Some(true));
    assert_eq!((matches(r"\d", "d"), matches(r"\d", "1")), (Some(true), Some(false)));
    assert_eq!((matches(r"(a)\1", "aa"), matches("a{1000}{1000}{1000}", "a")), (None, None));
    assert!(!RegexList::of(Vec::new()).unwrap().is_match(b""));
}

#[test]
fn a_lone_closing_bracket_is_itself() {
    assert_eq!(matches(r"\.(zip|exe))$", "a.zip)"), Some(true));
    assert_eq!(matches(r"\.(zip|exe))$", "a.zip"), Some(false));
    assert_eq!(matches(r"\.zip|\.exe)$", "a.zip"), Some(true));
    let in_acl = Expression::of_acl("a)b", false).unwrap();
    assert!(in_acl.is_match(b"ab)") && !in_acl.is_match(b"a)b"));
}

fn many(count: usize) -> Vec<Arc<Expression>> {
    let pattern = |at: usize| match at % 3 {
        0 => format!(r"\.(e{at}z|x)$"),
        1 => format!(r"^https?://[^/]*s{at}\.com/.*\.(cab|ms[iuf])"),
        _ => format!(r"w{at}qq.*\.js"),
    };
    (0..count).map(|at| Expression::posix(&pattern(at), true).unwrap()).collect()
}

#[test]
fn a_long_list_is_shared_and_compiles_only_what_a_url_calls_for() {
    let list = RegexList::of(many(1500)).unwrap();
    assert!(Arc::ptr_eq(&list, &RegexList::of(many(1500)).unwrap()));
    assert_eq!(list.find(b"http://www.example.com/a/b.js"), None);
    assert_eq!(list.find(b"http://S1000.com/a.MSU"), Some(1000));
    assert_eq!(list.expressions.iter().filter(|it| it.compiled.get().is_some()).count(), 1);
}

#[test]
fn too_many_are_refused() {
    assert!(RegexList::check_count(200_001).unwrap_err().contains("our limit of 200000"));
    let vague = vec![Expression::posix("[a-z]+[0-9]+", false).unwrap(); 1001];
    assert!(RegexList::of(vague).unwrap_err().contains("1001 regular expressions with no fixed"));
}

fn pattern() -> impl Strategy<Value = (String, bool)> {
    let atoms = ["a", "b", "B", "ab", "ba", "c", r"\.", ".", "[ab]", "[^a]", "^", "$", "()"];
    let atom = prop::sample::select(atoms.to_vec()).prop_map(str::to_owned);
    let pattern = atom.prop_recursive(3, 12, 4, |inner| {
        let parts = prop::collection::vec(inner.clone(), 2..4);
        let repeats = prop::sample::select(vec!["*", "+", "?", "{2}", "{0,2}"]);
        prop_oneof![
            3 => parts.clone().prop_map(|it| it.concat()),
            1 => parts.prop_map(|it| format!("({})", it.join("|"))),
            1 => (inner, repeats).prop_map(|(it, repeat)| format!("({it}){repeat}")),
        ]
    });
    (pattern, any::<bool>())
}

proptest! {
    #[test]
    fn sifting_finds_what_trying_each_does(
        patterns in prop::collection::vec(pattern(), 5..9),
        texts in prop::collection::vec("[abcAB.]{1,8}", 40),
    ) {
        let each = Vec::from_iter(patterns.iter().filter_map(|it| Expression::posix(&it.0, it.1)));
        let list = RegexList::of(each.clone()).unwrap();
        let covers = |pair: &&[Arc<Expression>]| pair[1].covered_by(pair[0].keywords().iter()).is_some();
        let covers = Vec::from_iter(each.windows(2).filter(covers));
        for text in texts.iter().map(String::as_bytes) {
            prop_assert_eq!(list.find(text), each.iter().position(|it| it.is_match(text)));
            prop_assert!(covers.iter().all(|it| it[0].is_match(text) >= it[1].is_match(text)));
            for expression in each.iter().filter(|it| it.is_match(text)) {
                let lower = text.to_ascii_lowercase();
                let holds = |it: &Vec<u8>| memchr::memmem::find(&lower, it).is_some();
                prop_assert!(expression.required.as_ref().is_none_or(|it| it.iter().any(holds)));
            }
        }
    }
}
