//! The program's settings for the C allocator. The library leaves those to its caller.

/// Segments and statistics take and free buffers of megabytes, over and over. glibc would give each back
/// to the kernel and fault it in again, which is about a tenth of a run with a cheap model.
pub fn keep_freed_buffers() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer, and no other thread has started. The values are the highest to
    // which glibc raises these limits by itself.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}
