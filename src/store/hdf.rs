//! HDF5 as the store uses it. The `unsafe` here calls what the `hdf5` crate does not wrap.

use std::ffi::{CStr, c_char, c_int, c_uint};
use std::path::Path;

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, FileBuilder, H5Type, Location};
use hdf5_sys::h5i::hid_t;

// From the high-level library.
unsafe extern "C" {
    fn H5DSset_scale(dataset: hid_t, name: *const c_char) -> c_int;
    fn H5DSattach_scale(dataset: hid_t, scale: hid_t, axis: c_uint) -> c_int;
}

pub fn hdf5_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("HDF5 {major}.{minor}.{patch}")
}

/// The 1.8 format has checksums on all its metadata, and none of the later marks of being open.
/// HDF5's own locks are off: Lustre and NFS refuse them, and a reader's would stop us.
pub fn builder() -> FileBuilder {
    let mut builder = File::with_options();
    builder.with_fapl(|access| access.libver_v18().file_locking(false));
    builder
}

/// `HDF5_USE_FILE_LOCKING=TRUE` turns the locks on again, whatever we ask for.
pub fn is_lock_error(error: &hdf5::Error) -> bool {
    let mentions_lock = |text: &str| text.contains("lock file") || text.contains("lock the file");
    mentions_lock(&error.to_string())
        || error.stack().is_some_and(|frames| frames.iter().any(|frame| mentions_lock(frame.description())))
}

/// A file whose lock cannot be had is read into memory, where it needs none.
pub fn open(path: &Path) -> hdf5::Result<File> {
    builder().open(path).or_else(|error| match is_lock_error(&error) {
        true => open_image(std::fs::read(path).map_err(|cause| cause.to_string())?),
        false => Err(error),
    })
}

/// A name that no file has, and that no other file in memory has had.
fn unused_name() -> String {
    static SERIAL: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
    format!("/dev/null/fitmpi-{}", SERIAL.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
}

fn open_image(mut bytes: Vec<u8>) -> hdf5::Result<File> {
    let access = hdf5::plist::FileAccess::build().core_filebacked(false).finish()?;
    let name = std::ffi::CString::new(unused_name()).unwrap_or_default();
    // SAFETY: the buffer is as long as is stated, and HDF5 copies it. The name ends in NUL, and the
    // id that comes back is that of a file which nothing else owns.
    hdf5::sync::sync(|| unsafe {
        hdf5::h5check(hdf5_sys::h5p::H5Pset_file_image(access.id(), bytes.as_mut_ptr().cast(), bytes.len()))?;
        hdf5::from_id(hdf5::h5check(hdf5_sys::h5f::H5Fopen(
            name.as_ptr(),
            hdf5_sys::h5f::H5F_ACC_RDONLY,
            access.id(),
        ))?)
    })
}

pub fn create_in_memory() -> hdf5::Result<File> {
    File::with_options().with_fapl(|access| access.libver_v18().core_filebacked(false)).create(unused_name())
}

/// Builds a file in memory and returns its bytes. HDF5 recovers badly from a failed write, so it
/// is not given the disk for the files that a run depends on.
pub fn image(fill: impl FnOnce(&File) -> hdf5::Result<()>) -> hdf5::Result<Vec<u8>> {
    let file = create_in_memory()?;
    fill(&file)?;
    bytes_of(&file)
}

pub fn bytes_of(file: &File) -> hdf5::Result<Vec<u8>> {
    file.flush()?;
    // SAFETY: the id is that of an open file, and the buffer is as long as is stated.
    let copy = |bytes: *mut u8, length| {
        hdf5::sync::sync(|| {
            hdf5::h5check(unsafe { hdf5_sys::h5f::H5Fget_file_image(file.id(), bytes.cast(), length) })
        })
    };
    let mut bytes = vec![0; copy(std::ptr::null_mut(), 0)? as usize];
    copy(bytes.as_mut_ptr(), bytes.len())?;
    // Before 1.14, HDF5 clears the image's mark of being open but leaves the old checksum.
    if let Some((superblock, rest)) = bytes.split_first_chunk_mut::<SUPERBLOCK_BYTES>() {
        rest[..4].copy_from_slice(&superblock_checksum(superblock).to_le_bytes());
    }
    Ok(bytes)
}

/// A version 2 superblock with 8-byte addresses, up to its checksum.
const SUPERBLOCK_BYTES: usize = 44;

/// Jenkins' lookup3 hash, which the HDF5 file format specifies for metadata.
fn superblock_checksum(bytes: &[u8; SUPERBLOCK_BYTES]) -> u32 {
    let mut state = [0xdead_beef_u32 + SUPERBLOCK_BYTES as u32; 3];
    for block in bytes.chunks(12) {
        for (word, bytes) in state.iter_mut().zip(block.as_chunks().0) {
            *word = word.wrapping_add(u32::from_le_bytes(*bytes));
        }
        for (round, shift) in [4, 6, 8, 16, 19, 4].into_iter().enumerate().filter(|_| block.len() == 12) {
            let [a, b, c] = [round, round + 1, round + 2].map(|index| index % 3);
            state[a] = state[a].wrapping_sub(state[c]) ^ state[c].rotate_left(shift);
            state[c] = state[c].wrapping_add(state[b]);
        }
    }
    for (round, shift) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let [to, from] = [round + 2, round + 1].map(|index| index % 3);
        state[to] = (state[to] ^ state[from]).wrapping_sub(state[from].rotate_left(shift));
    }
    state[2]
}

pub fn make_scale(dataset: &Dataset, name: &CStr) -> hdf5::Result<()> {
    // SAFETY: the id is that of an open dataset, and the name ends in NUL.
    hdf5::sync::sync(|| hdf5::h5check(unsafe { H5DSset_scale(dataset.id(), name.as_ptr()) })).map(drop)
}

pub fn attach_scale(dataset: &Dataset, scale: &Dataset, axis: u32) -> hdf5::Result<()> {
    // SAFETY: both ids are those of open datasets.
    hdf5::sync::sync(|| hdf5::h5check(unsafe { H5DSattach_scale(dataset.id(), scale.id(), axis) })).map(drop)
}

pub fn set_attribute<T: H5Type>(owner: &Location, name: &str, value: &T) -> hdf5::Result<()> {
    owner.new_attr::<T>().create(name)?.write_scalar(value)
}

pub fn set_text(owner: &Location, name: &str, text: &str) -> hdf5::Result<()> {
    set_attribute(
        owner,
        name,
        &text.replace('\0', "").parse::<VarLenUnicode>().map_err(|cause| cause.to_string())?,
    )
}

pub fn checksum<T: bytemuck::Pod>(values: &[T]) -> u32 {
    crc32fast::hash(bytemuck::cast_slice(values))
}

/// Writes a list with its checksum, as HDF5 has none on data.
pub fn write_checked<T: H5Type + bytemuck::Pod>(file: &File, name: &str, values: &[T]) -> hdf5::Result<()> {
    let dataset = file.new_dataset::<T>().shape(values.len()).create(name)?;
    dataset.write_raw(values)?;
    set_attribute(&dataset, "crc32", &checksum(values))
}

pub fn read_checked<T: H5Type + bytemuck::Pod>(file: &File, name: &str) -> hdf5::Result<Vec<T>> {
    let dataset = file.dataset(name)?;
    let values = dataset.read_raw()?;
    let is_whole = dataset.attr("crc32")?.read_scalar::<u32>()? == checksum(&values);
    if is_whole { Ok(values) } else { Err(format!("`{name}` does not match its checksum").into()) }
}
