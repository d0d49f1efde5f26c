//! Delimited text.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| ddc_fuzz::read(bytes));
