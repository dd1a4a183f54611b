//! JSON that is safe to print.

/// Escapes DEL and the C1 controls in a JSON text. JSON allows them as they are, and a terminal
/// would obey them. They can stand only inside strings, so the value stays the same.
pub(crate) fn inert(json: &str) -> String {
    let mut inert = String::with_capacity(json.len());
    for character in json.chars() {
        match character {
            '\u{7F}'..='\u{9F}' => inert += &format!("\\u{:04x}", u32::from(character)),
            _ => inert.push(character),
        }
    }
    inert
}

#[cfg(test)]
#[test]
fn controls_are_escaped_and_the_value_is_kept() {
    let text = "a\u{9B}2J\u{7F}\u{1B}é";
    let json = inert(&serde_json::to_string(text).unwrap());
    assert_eq!(json, r#""a\u009b2J\u007f\u001bé""#);
    assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
}
