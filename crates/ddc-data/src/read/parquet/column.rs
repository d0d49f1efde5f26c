//! The values of a Parquet column as cells. Dates become text, as do numbers that have more digits than an `f64`.

use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescriptor;

use super::pages::{self, Chunks};
use super::{Budget, damaged};
use crate::Error;
use crate::error::unreadable;
use crate::read::cell::Cell;
use crate::read::dates::text_of_moment;
use crate::read::numbers::widened;

const BATCH: usize = 4096;

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Plain,
    Unsigned,
    Days,
    Moments {
        ticks_in_second: i64,
        is_utc: bool,
    },
    /// With so many digits after the point.
    Decimal(i32),
    HalfPrecision,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        let is_utc = matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(stamp)) if stamp.is_adjusted_to_u_t_c);
        let moments = |ticks_in_second| Self::Moments { ticks_in_second, is_utc };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(stamp)), _) if stamp.unit == TimeUnit::NANOS => {
                moments(1_000_000_000)
            }
            (Some(LogicalType::Float16), _) => Self::HalfPrecision,
            (_, ConvertedType::TIMESTAMP_MICROS) => moments(1_000_000),
            (_, ConvertedType::TIMESTAMP_MILLIS) => moments(1_000),
            (_, ConvertedType::DATE) => Self::Days,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    fn integer(self, number: i128) -> Cell<'static> {
        let as_text = || Cell::Text(number.to_string().into());
        let moment = |seconds: i128| {
            i64::try_from(seconds)
                .ok()
                .and_then(|seconds| {
                    text_of_moment(seconds, matches!(self, Self::Moments { is_utc: true, .. }))
                })
                .map_or_else(as_text, |text| Cell::Text(text.into()))
        };
        match self {
            Self::Days => moment(number * 86_400),
            Self::Moments { ticks_in_second, .. } => moment(number.div_euclid(ticks_in_second.into())),
            Self::Decimal(scale) if scale != 0 => {
                format!("{number}e{}", -i64::from(scale)).parse().map_or_else(|_| as_text(), Cell::Number)
            }
            _ if number.unsigned_abs() <= 1 << 53 => Cell::Number(number as f64),
            _ => as_text(),
        }
    }

    fn bytes(self, bytes: &[u8]) -> Cell<'static> {
        match (self, bytes) {
            (Self::HalfPrecision, &[low, high]) => {
                float(shortest_half(half::f16::from_le_bytes([low, high])))
            }
            (Self::Decimal(_), &[first, ..]) if bytes.len() <= 16 => self.integer(
                bytes[1..]
                    .iter()
                    .fold(i128::from(first as i8), |number, &byte| number << 8 | i128::from(byte)),
            ),
            _ => Cell::of_string(
                str::from_utf8(bytes).map_or_else(|_| bytes.escape_ascii().to_string(), String::from).into(),
            ),
        }
    }
}

/// The shortest decimal that rounds to it.
fn shortest_half(half: half::f16) -> f64 {
    let exact = half.to_f64();
    let mut decimals = (0..5).filter_map(|digits| format!("{exact:.digits$e}").parse().ok());
    decimals.find(|&decimal| exact.fract() != 0.0 && half::f16::from_f64(decimal) == half).unwrap_or(exact)
}

fn float(number: f64) -> Cell<'static> {
    if number.is_nan() { Cell::Missing } else { Cell::Number(number) }
}

struct Decoder<'a> {
    rows: usize,
    /// The level of a value that is not null.
    present: i16,
    budget: &'a Budget,
}

impl Decoder<'_> {
    fn cells<T: DataType>(
        &self,
        mut reader: ColumnReaderImpl<T>,
        cell_of: impl Fn(&T::T) -> Cell<'static>,
    ) -> Result<Vec<Cell<'static>>, Error> {
        let mut cells = Vec::new();
        while cells.len() < self.rows {
            let (mut levels, mut values) = (Vec::new(), Vec::new());
            let wanted = BATCH.min(self.rows - cells.len());
            let (records, ..) =
                reader.read_records(wanted, Some(&mut levels), None, &mut values).map_err(damaged)?;
            if records == 0 {
                return Err(damaged("a column ends early"));
            }
            levels.resize(records, self.present);
            let mut values = values.iter();
            for level in levels {
                let cell = if level < self.present {
                    Cell::Missing
                } else {
                    cell_of(values.next().ok_or_else(|| damaged("a value is lost"))?)
                };
                if let Cell::Text(text) = &cell {
                    self.budget.spend(text.len() as u64)?;
                }
                cells.push(cell);
            }
        }
        Ok(cells)
    }
}

pub(super) fn read(
    chunks: &Arc<Chunks>,
    chunk: &ColumnChunkMetaData,
    rows: usize,
    budget: &Budget,
) -> Result<Vec<Cell<'static>>, Error> {
    let (column, name) = (chunk.column_descr(), chunk.column_path());
    if column.max_rep_level() > 0 {
        return Err(unreadable(format!(
            "the column {name} holds lists; save it with a row for each of their items"
        )));
    }
    if matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO) {
        return Err(unreadable(
            "it is a Parquet file compressed by Brotli or LZO; save it with Snappy, Zstandard, gzip or LZ4",
        ));
    }
    budget.spend(
        chunk
            .uncompressed_size()
            .unsigned_abs()
            .max((rows as u64).saturating_mul(size_of::<Cell<'_>>() as u64)),
    )?;
    let (meaning, decoder) = (Meaning::of(column), Decoder { rows, present: column.max_def_level(), budget });
    let is_unsigned = meaning == Meaning::Unsigned;
    match get_column_reader(chunk.column_descr_ptr(), pages::of(chunks, chunk, rows).map_err(damaged)?) {
        ColumnReader::BoolColumnReader(reader) => {
            decoder.cells(reader, |&is_true| Cell::Text(if is_true { "true" } else { "false" }.into()))
        }
        ColumnReader::Int32ColumnReader(reader) => decoder.cells(reader, |&number| {
            meaning.integer(if is_unsigned { (number as u32).into() } else { number.into() })
        }),
        ColumnReader::Int64ColumnReader(reader) => decoder.cells(reader, |&number| {
            meaning.integer(if is_unsigned { (number as u64).into() } else { number.into() })
        }),
        ColumnReader::Int96ColumnReader(reader) => decoder.cells(reader, |moment| {
            Meaning::Moments { ticks_in_second: 1, is_utc: true }.integer(moment.to_seconds().into())
        }),
        ColumnReader::FloatColumnReader(reader) => decoder.cells(reader, |&number| float(widened(number))),
        ColumnReader::DoubleColumnReader(reader) => decoder.cells(reader, |&number| float(number)),
        ColumnReader::ByteArrayColumnReader(reader) => {
            decoder.cells(reader, |bytes| meaning.bytes(bytes.data()))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            decoder.cells(reader, |bytes| meaning.bytes(bytes.data()))
        }
    }
}
