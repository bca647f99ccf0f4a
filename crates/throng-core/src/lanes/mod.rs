//! Several `f64`s worked on at once, with the instruction set chosen at run time.
//!
//! Every operation is a single IEEE 754 operation or a bit move, and none is fused, so a lane's
//! result depends neither on the instruction set nor on the other lanes. The one exception is
//! [`V::fused_polynomial`].

use std::ops::{Add, AddAssign, BitAnd, BitOr, Div, Mul, MulAssign, Neg, Not, Sub, SubAssign};
use std::sync::OnceLock;

pub use pulp::{Arch, Simd, WithSimd};

/// The best instruction set of this processor, or the portable one under `THRONG_SIMD=off`.
#[inline]
pub fn arch() -> Arch {
    static CHOSEN: OnceLock<Arch> = OnceLock::new();
    *CHOSEN.get_or_init(|| match std::env::var("THRONG_SIMD") {
        Ok(value) if value.eq_ignore_ascii_case("off") => Arch::Scalar,
        _ => Arch::new(),
    })
}

/// Every instruction set that this processor can run, the portable one first.
#[cfg(test)]
pub fn every_arch() -> Vec<Arch> {
    let mut all = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    all.extend(pulp::x86::V3::try_new().map(Arch::V3));
    all
}

/// Compiles a block for the instruction set `$simd`.
///
/// Code on [`V`] is fast only inside such a block, or in `#[inline(always)]` functions called from
/// one. A closure or plain function in between loses the instruction set, and each operation
/// becomes a call.
macro_rules! kernel {
    ($simd:expr, $body:block) => {{
        // Defined at each use, so that the block is compiled with its own module. With one shared
        // function, all blocks land in one unit of code generation, which no two cores can share.
        #[inline(never)]
        fn enter<S: $crate::lanes::Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
            simd.vectorize(body)
        }
        enter(
            $simd,
            #[inline(always)]
            || $body,
        )
    }};
}
pub(crate) use kernel;

/// Two registers of lanes. The solvers are chains of dependent operations, and the second
/// register fills the first one's waits.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct V<S: Simd> {
    halves: [S::f64s; 2],
    /// The instruction set, whose value proves that the processor has it.
    pub simd: S,
}

/// A truth value for each lane.
#[derive(Clone, Copy, Debug)]
pub struct Mask<S: Simd> {
    halves: [S::m64s; 2],
    simd: S,
}

/// Applies one of pulp's operations to both registers, and wraps the results in `$kind`.
macro_rules! each {
    ($kind:ident, $a:ident . $op:ident ( $($b:ident),* )) => {
        $kind {
            halves: [
                $a.simd.$op($a.halves[0] $(, $b.halves[0])*),
                $a.simd.$op($a.halves[1] $(, $b.halves[1])*),
            ],
            simd: $a.simd,
        }
    };
}

// After the macro above, which it uses.
mod functions;
pub use functions::{LEAST_ROUGH, ROUGH_BITS};

/// A plain number or lanes, as the right side of an operation.
pub trait Operand<S: Simd>: Copy {
    /// The operand as lanes.
    fn spread(self, simd: S) -> V<S>;
}

impl<S: Simd> Operand<S> for f64 {
    #[inline(always)]
    fn spread(self, simd: S) -> V<S> {
        V::splat(simd, self)
    }
}

impl<S: Simd> Operand<S> for V<S> {
    #[inline(always)]
    fn spread(self, _: S) -> V<S> {
        self
    }
}

macro_rules! comparisons {
    ($($name:ident $op:ident),*) => {$(
        /// Compares lane by lane. The answer is false where either side is NaN.
        #[inline(always)]
        pub fn $name(self, other: impl Operand<S>) -> Mask<S> {
            let other = other.spread(self.simd);
            each!(Mask, self.$op(other))
        }
    )*};
}

impl<S: Simd> V<S> {
    /// The number of lanes: 16 with AVX-512, 8 with AVX2, and 2 on the portable path.
    pub const LANES: usize = 2 * S::F64_LANES;

    /// Puts `value` in every lane, for a caller that has no lanes yet to call [`Self::all`] on.
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self {
            halves: [simd.splat_f64s(value); 2],
            simd,
        }
    }

    /// Makes lanes of the same instruction set, with `value` in every one.
    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    /// The [`Self::LANES`] numbers, for work on one series at a time.
    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(&self.halves)
    }

    /// The [`Self::LANES`] numbers, to set one series at a time.
    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.halves)
    }

    comparisons!(
        lt less_than_f64s,
        le less_than_or_equal_f64s,
        gt greater_than_f64s,
        ge greater_than_or_equal_f64s,
        eq equal_f64s
    );

    /// The lanes that are not NaN, which stands for a missing value.
    #[inline(always)]
    pub fn known(self) -> Mask<S> {
        self.eq(self)
    }

    /// The greater of the two in each lane, or `other` where `self` is NaN.
    #[inline(always)]
    pub fn max(self, other: impl Operand<S>) -> Self {
        self.gt(other).pick(self, other)
    }

    /// The lesser of the two in each lane, or `other` where `self` is NaN.
    #[inline(always)]
    pub fn min(self, other: impl Operand<S>) -> Self {
        self.lt(other).pick(self, other)
    }

    /// Limits each lane to a range. A NaN becomes `low`.
    #[inline(always)]
    pub fn clamp(self, low: impl Operand<S>, high: impl Operand<S>) -> Self {
        self.max(low).min(high)
    }

    /// A ramp that is 0 up to `from`, 1 beyond `to`, and a straight line between.
    #[inline(always)]
    pub fn ramp(self, [from, to]: [f64; 2]) -> Self {
        ((self - from) * (1.0 / (to - from))).clamp(0.0, 1.0)
    }

    /// The point that is `share` of the way to `other`.
    #[inline(always)]
    pub fn toward(self, other: impl Operand<S>, share: impl Operand<S>) -> Self {
        self + (other.spread(self.simd) - self) * share
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(V, self.abs_f64s())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(V, self.sqrt_f64s())
    }

    #[inline(always)]
    pub fn square(self) -> Self {
        self * self
    }
}

impl<S: Simd> Mask<S> {
    /// Takes `yes` in the true lanes and `no` in the others.
    #[inline(always)]
    pub fn pick(self, yes: impl Operand<S>, no: impl Operand<S>) -> V<S> {
        let yes = yes.spread(self.simd);
        let no = no.spread(self.simd);
        each!(V, self.select_f64s(yes, no))
    }

    /// Takes `value` in the true lanes and 0 in the others.
    #[inline(always)]
    pub fn then(self, value: impl Operand<S>) -> V<S> {
        self.pick(value, 0.0)
    }

    /// Whether some lane is true. A branch on it must leave the false lanes as they would be
    /// without it.
    #[inline(always)]
    pub fn any(self) -> bool {
        let either = self.simd.or_m64s(self.halves[0], self.halves[1]);
        let mut bits = 0;
        for byte in bytemuck::bytes_of(&either) {
            bits |= byte;
        }
        bits != 0
    }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident $op:ident),*) => {$(
        impl<S: Simd, O: Operand<S>> $trait<O> for V<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: O) -> Self {
                let other = other.spread(self.simd);
                each!(V, self.$op(other))
            }
        }

        impl<S: Simd> $trait<V<S>> for f64 {
            type Output = V<S>;
            #[inline(always)]
            fn $method(self, other: V<S>) -> V<S> {
                other.all(self).$method(other)
            }
        }
    )*};
}
arithmetic!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

macro_rules! assignments {
    ($($trait:ident $method:ident $op:ident),*) => {$(
        impl<S: Simd, O: Operand<S>> $trait<O> for V<S> {
            #[inline(always)]
            fn $method(&mut self, other: O) {
                *self = self.$op(other);
            }
        }
    )*};
}
assignments!(AddAssign add_assign add, SubAssign sub_assign sub, MulAssign mul_assign mul);

impl<S: Simd> Neg for V<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        each!(V, self.neg_f64s())
    }
}

impl<S: Simd> BitAnd for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        each!(Mask, self.and_m64s(other))
    }
}

impl<S: Simd> BitOr for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        each!(Mask, self.or_m64s(other))
    }
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        each!(Mask, self.not_m64s())
    }
}

/// One value on the portable path, for tests of lane code.
#[cfg(test)]
pub fn one(value: f64) -> V<pulp::Scalar> {
    V::splat(pulp::Scalar, value)
}
