//! The rooms of this crate import in one direction.

use std::path::Path;

/// Each may use those before it.
const ORDER: [&str; 10] = [
    "error",
    "text",
    "detail",
    "settings",
    "unknowns",
    "warning",
    "likelihood",
    "search",
    "inference",
    "fit",
];

/// The first name after each `crate::` outside comments.
fn imports(path: &Path, found: &mut Vec<(String, String)>) {
    if path.is_dir() {
        for entry in path.read_dir().unwrap() {
            imports(&entry.unwrap().path(), found);
        }
        return;
    }
    for line in
        std::fs::read_to_string(path).unwrap().lines().filter(|line| !line.trim_start().starts_with("//"))
    {
        assert!(!line.contains("super::super"), "{}", path.display());
        for rest in line.split("crate::").skip(1) {
            found.push((
                rest.chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect(),
                path.display().to_string(),
            ));
        }
    }
}

#[test]
fn no_room_imports_from_a_later_one_or_through_the_root() {
    for (place, room) in ORDER.iter().enumerate().skip(6) {
        let mut found = Vec::new();
        imports(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(room), &mut found);
        assert!(found.len() > 10);
        for (name, file) in found {
            assert!(ORDER[..=place].contains(&name.as_str()), "{file} imports crate::{name}");
        }
    }
}
