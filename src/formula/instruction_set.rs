//! Runs code with the widest instructions that this processor has.

use std::sync::OnceLock;

use crossbeam_utils::CachePadded;
use pulp::{Arch, Simd, WithSimd};

/// The best instruction set, unless `FITMPI_SIMD` asks for `portable` or `avx2`.
pub fn chosen_instructions() -> Arch {
    static CHOICE: OnceLock<Arch> = OnceLock::new();
    *CHOICE.get_or_init(|| match std::env::var("FITMPI_SIMD").as_deref() {
        Ok("portable") => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    })
}

/// Does `work`, which is compiled once for each instruction set.
pub fn vectorised<W: WithSimd>(instructions: Arch, work: W) -> W::Output {
    instructions.dispatch(OnAlignedStack(work))
}

struct OnAlignedStack<W>(W);

impl<W: WithSimd> WithSimd for OnAlignedStack<W> {
    type Output = W::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> W::Output {
        // Without a local that needs it, the compiler does not align the stack. A vector that it spills
        // may then lie across two pages, and stall the processor at every use.
        std::hint::black_box(&mut CachePadded::new(0u8));
        self.0.with_simd(simd)
    }
}
