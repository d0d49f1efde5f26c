//! Users' text stays text, in every format.

use ddc_data::engine::needs_guard;

/// Replaces the characters for which `special` has something, and control characters by spaces.
fn escape(text: &str, special: impl Fn(char) -> Option<String>) -> String {
    let one = |c: char| {
        special(c).unwrap_or_else(|| {
            if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c }.to_string()
        })
    };
    text.chars().map(one).collect()
}

/// For HTML and SVG, in text and in attributes.
pub(crate) fn markup(text: &str) -> String {
    escape(text, |c| "&<>\"'".contains(c).then(|| format!("&#{};", u32::from(c))))
}

pub(super) fn markdown(text: &str) -> String {
    escape(text, |c| "\\`*_[]<>|&~$#!@:".contains(c).then(|| format!("\\{c}")))
}

/// The LaTeX of a Greek letter, a sign, or a raised or lowered digit.
fn mathematics(c: char) -> Option<String> {
    const SIGNS: &str = r"α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo
        π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon
        Φ\Phi Ψ\Psi Ω\Omega ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX −- ≤\leq ≥\geq ≠\neq ≈\approx ∞\infty ∂\partial ∑\Sigma √\surd ∈\in →\rightarrow
        ←\leftarrow ′{}' ℓ\ell ⁻{}^- ⁺{}^+ ₋{}_- ₊{}_+ ᵢ{}_i ⱼ{}_j ₖ{}_k ₜ{}_t";
    let digit = |digits: &str, place: char| {
        Some(format!("{{}}{place}{}", digits.chars().position(|digit| digit == c)?))
    };
    let sign = || SIGNS.split_whitespace().find_map(|entry| entry.strip_prefix(c)).map(String::from);
    (!c.is_ascii()).then(|| digit("₀₁₂₃₄₅₆₇₈₉", '_').or_else(|| digit("⁰¹²³⁴⁵⁶⁷⁸⁹", '^')).or_else(sign))?
}

/// Whether pdfLaTeX would stop at a character, without a package.
pub(super) fn is_spelt_out(c: char) -> bool {
    let is_latin = c <= '\u{17e}' && !"«»ÐðÞþĄąĘęĮįŲųĐđŊŋĦħŦŧĸŉĿŀ".contains(c);
    !(is_latin || c.is_control() || "–—‘’“”…€•‰\u{fffe}\u{ffff}".contains(c) || mathematics(c).is_some())
}

pub(super) fn latex(text: &str) -> String {
    escape(text, |c| {
        Some(match c {
            '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
            // After the end of a row these would be read as its options.
            '[' | ']' | '*' => format!("{{{c}}}"),
            '\\' => r"\textbackslash{}".into(),
            '~' => r"\textasciitilde{}".into(),
            '^' => r"\textasciicircum{}".into(),
            '<' => r"\textless{}".into(),
            '>' => r"\textgreater{}".into(),
            '|' => r"\textbar{}".into(),
            // The engines that read Unicode have this command.
            _ if is_spelt_out(c) => format!(r"{{\ifdefined\Umathcode {c}\else[U+{:04X}]\fi}}", u32::from(c)),
            _ => format!(r"\ensuremath{{{}}}", mathematics(c)?),
        })
    })
}

/// One cell on one line. A spreadsheet would run text that starts like a formula, so that gets an apostrophe.
pub(crate) fn csv(text: &str) -> String {
    exact_csv(&escape(text, |_| None))
}

/// The same with its line ends and tabs, for text that is read again.
pub(crate) fn exact_csv(text: &str) -> String {
    let guard = if needs_guard(text) { "'" } else { "" };
    let needs_quotes = text.starts_with('#')
        || text.contains(|c: char| ",;\"".contains(c) || c.is_whitespace() || c.is_control());
    let text = text.replace('"', "\"\"").replace('\0', " ");
    if needs_quotes { format!("\"{guard}{text}\"") } else { format!("{guard}{text}") }
}

/// A Greek letter, a sign or a lowered digit in plain letters and digits, as LaTeX names it.
pub(super) fn plain_name(c: char) -> Option<String> {
    let name: String =
        mathematics(if c == 'µ' { 'μ' } else { c })?.chars().filter(char::is_ascii_alphanumeric).collect();
    Some(name.trim_start_matches("var").to_owned()).filter(|name| !name.is_empty())
}
