//! The extended regular expressions of POSIX, which Squid uses, in the syntax of the `regex` crate.

pub(super) fn respell(pattern: &str) -> String {
    let mut out = String::with_capacity(pattern.len());
    let (mut rest, mut depth) = (pattern, 0u32);
    while let Some(first) = take(&mut rest) {
        match first {
            '\\' => match take(&mut rest) {
                // GNU's extensions, and back references, which then fail to compile.
                Some(it @ ('w' | 'W' | 's' | 'S' | 'b' | 'B' | '<' | '>' | '1'..='9')) => {
                    out.extend(['\\', it]);
                }
                Some(other) => push_literal(other, &mut out),
                None => out.push('\\'),
            },
            '(' => {
                depth += 1;
                out.push('(');
            }
            ')' if depth == 0 => out.push_str(r"\)"),
            ')' => {
                depth -= 1;
                out.push(')');
            }
            '[' => respell_bracket(&mut rest, &mut out),
            '{' if rest.starts_with(',') => out.push_str("{0"),
            // Here `+?` is an optional repeat, not a lazy one.
            '+' if rest.starts_with('?') => out.push('*'),
            other => out.push(other),
        }
    }
    out
}

/// Between brackets a backslash is itself, and so is a `]` that comes first.
fn respell_bracket(rest: &mut &str, out: &mut String) {
    out.push('[');
    if let Some(after) = rest.strip_prefix('^') {
        out.push('^');
        *rest = after;
    }
    let start = out.len();
    loop {
        if rest.starts_with("[:")
            && let Some(end) = rest.find(":]")
        {
            out.push_str(&rest[..end + 2]);
            *rest = &rest[end + 2..];
            continue;
        }
        match take(rest) {
            None => return,
            Some(']') if out.len() > start => return out.push(']'),
            Some('-') if out.len() > start && !rest.starts_with(']') => out.push('-'),
            Some(other) => push_literal(other, out),
        }
    }
}

fn push_literal(literal: char, out: &mut String) {
    out.push_str(&regex_syntax::escape(literal.encode_utf8(&mut [0; 4])));
}

fn take(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}
