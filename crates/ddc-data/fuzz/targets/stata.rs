//! Stata files. Other input would only exercise the text reader.

#![no_main]

use libfuzzer_sys::Corpus;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| -> Corpus {
    if !matches!(bytes, [102..=115, 0..=2, 1, 0, ..]) && !bytes.starts_with(b"<stata_dta>") {
        return Corpus::Reject;
    }
    ddc_fuzz::read(bytes);
    Corpus::Keep
});
