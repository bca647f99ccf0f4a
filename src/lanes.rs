//! Several `f64`s worked on at once, with the instruction set chosen at run time.
//!
//! Every operation is a single IEEE 754 operation or a bit move, and none is fused, so a lane's
//! result depends neither on the instruction set nor on the other lanes.

use std::ops::{Add, AddAssign, BitAnd, BitOr, Div, Mul, MulAssign, Neg, Not, Sub, SubAssign};
use std::sync::OnceLock;

pub use pulp::{Arch, Simd, WithSimd};

/// The best instruction set of this processor, or the portable one under `THRONG_SIMD=off`.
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
    pub simd: S,
}

/// A truth value for each lane.
#[derive(Clone, Copy, Debug)]
pub struct Mask<S: Simd> {
    halves: [S::m64s; 2],
    simd: S,
}

/// Adding and subtracting this rounds a number below 2^51 to the nearest whole one.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const HIGH_WORD: u64 = 0xffff_ffff_0000_0000;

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

/// A plain number or lanes, as the right side of an operation.
pub trait Operand<S: Simd>: Copy {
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
        /// False where either side is NaN.
        #[inline(always)]
        pub fn $name(self, other: impl Operand<S>) -> Mask<S> {
            let other = other.spread(self.simd);
            each!(Mask, self.$op(other))
        }
    )*};
}

impl<S: Simd> V<S> {
    pub const LANES: usize = 2 * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { halves: [simd.splat_f64s(value); 2], simd }
    }

    /// `value` in every lane.
    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(&self.halves)
    }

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

    /// True where the lane is not NaN, which stands for a missing value.
    #[inline(always)]
    pub fn known(self) -> Mask<S> {
        self.eq(self)
    }

    /// `other` where `self` is NaN.
    #[inline(always)]
    pub fn max(self, other: impl Operand<S>) -> Self {
        self.gt(other).pick(self, other)
    }

    /// `other` where `self` is NaN.
    #[inline(always)]
    pub fn min(self, other: impl Operand<S>) -> Self {
        self.lt(other).pick(self, other)
    }

    /// `low` where `self` is NaN.
    #[inline(always)]
    pub fn clamp(self, low: impl Operand<S>, high: impl Operand<S>) -> Self {
        self.max(low).min(high)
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

    /// The nearest whole number, for magnitudes below 2^51.
    #[inline(always)]
    pub fn round(self) -> Self {
        (self + ROUNDER) - ROUNDER
    }

    #[inline(always)]
    pub fn floor(self) -> Self {
        let near = self.round();
        near.gt(self).pick(near - 1.0, near)
    }

    #[inline(always)]
    pub fn ceil(self) -> Self {
        let near = self.round();
        near.lt(self).pick(near + 1.0, near)
    }

    /// Rounded to six digits, so that the upper four bytes hold the whole value.
    #[inline(always)]
    pub fn coarse(self) -> Self {
        (self * (1.0 + 1.0 / 3_145_728.0)).and_bits(HIGH_WORD)
    }

    /// The polynomial with these coefficients, the constant first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut sum = self.all(coefficients[N - 1]);
        let mut degree = N - 1;
        while degree > 0 {
            degree -= 1;
            sum = sum * self + coefficients[degree];
        }
        sum
    }

    #[inline(always)]
    fn and_bits(self, bits: u64) -> Self {
        let bits = self.all(f64::from_bits(bits));
        each!(V, self.and_f64s(bits))
    }

    #[inline(always)]
    fn or_bits(self, bits: u64) -> Self {
        let bits = self.all(f64::from_bits(bits));
        each!(V, self.or_f64s(bits))
    }

    /// Shifts each 32-bit word by 20 bits, the width of the mantissa in a number's upper word.
    #[inline(always)]
    fn shift_words<const LEFT: bool>(mut self) -> Self {
        let simd = self.simd;
        for half in &mut self.halves {
            if size_of::<S::u32s>() == size_of::<S::f64s>() {
                let (words, by) = (bytemuck::cast(*half), simd.splat_u32s(20));
                *half = bytemuck::cast(match LEFT {
                    true => simd.wrapping_dyn_shl_u32s(words, by),
                    false => simd.wrapping_dyn_shr_u32s(words, by),
                });
            } else {
                let words: &mut [u32] = bytemuck::cast_slice_mut(std::slice::from_mut(half));
                for word in words {
                    *word = if LEFT { *word << 20 } else { *word >> 20 };
                }
            }
        }
        self
    }

    /// e^x to 1e-14, with x held to [-700, 700].
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.clamp(-700.0, 700.0);
        let twos = (x * std::f64::consts::LOG2_E).round();
        let r = (x - twos * 0.693_145_751_953_125) - twos * 1.428_606_820_309_417_3e-6;
        let r2 = r * r;
        let even = r2.polynomial([1.0, 1.0 / 2.0, 1.0 / 24.0, 1.0 / 720.0, 1.0 / 40_320.0, 1.0 / 3_628_800.0]);
        let odd = r2.polynomial([1.0, 1.0 / 6.0, 1.0 / 120.0, 1.0 / 5_040.0, 1.0 / 362_880.0, 1.0 / 39_916_800.0]);
        // Adding 2^20 puts the biased exponent in the low bits of the upper word.
        (even + odd * r) * (twos + (1_048_576.0 + 1023.0)).shift_words::<true>()
    }

    /// The natural logarithm to 1e-14, for positive normal numbers.
    #[inline(always)]
    pub fn ln(self) -> Self {
        let exponent = self.and_bits(0x7ff0 << 48).shift_words::<false>();
        let twos = exponent.or_bits(1_048_576f64.to_bits()) - (1_048_576.0 + 1023.0);
        let mantissa = self.and_bits((1 << 52) - 1).or_bits(1f64.to_bits());
        let high = mantissa.gt(std::f64::consts::SQRT_2);
        let mantissa = high.pick(mantissa * 0.5, mantissa);
        high.pick(twos + 1.0, twos) * std::f64::consts::LN_2 + ((mantissa - 1.0) / (mantissa + 1.0)).twice_atanh()
    }

    /// ln(1 + x) for x above -1, accurate for tiny x too.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        sum.ln() + (self - (sum - 1.0)) / sum
    }

    #[inline(always)]
    fn twice_atanh(self) -> Self {
        let z2 = self * self;
        let z4 = z2 * z2;
        let even = z4.polynomial([2.0, 2.0 / 5.0, 2.0 / 9.0, 2.0 / 13.0, 2.0 / 17.0]);
        let odd = z4.polynomial([2.0 / 3.0, 2.0 / 7.0, 2.0 / 11.0, 2.0 / 15.0]);
        (even + odd * z2) * self
    }
}

impl<S: Simd> Mask<S> {
    /// `yes` in the true lanes and `no` in the others.
    #[inline(always)]
    pub fn pick(self, yes: impl Operand<S>, no: impl Operand<S>) -> V<S> {
        let (yes, no) = (yes.spread(self.simd), no.spread(self.simd));
        each!(V, self.select_f64s(yes, no))
    }

    /// `value` in the true lanes and 0 in the others.
    #[inline(always)]
    pub fn then(self, value: impl Operand<S>) -> V<S> {
        self.pick(value, 0.0)
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    struct Functions(f64);

    impl WithSimd for Functions {
        type Output = [f64; 6];
        fn with_simd<S: Simd>(self, simd: S) -> [f64; 6] {
            let x = V::splat(simd, self.0);
            [x.exp(), x.abs().ln(), x.abs().ln_1p(), x.floor(), x.ceil(), x.coarse()].map(|v| v.lanes()[1])
        }
    }

    #[test]
    fn functions_match_libm_and_agree_on_every_instruction_set() {
        for step in (-2000..2000).filter(|&step| step != 0) {
            let x = f64::from(step).signum() * libm::exp(f64::from(step).abs() / 60.0 - 27.0);
            let got = Arch::Scalar.dispatch(Functions(x));
            let exact = [libm::exp(x), libm::log(x.abs()), libm::log1p(x.abs()), x.floor(), x.ceil()];
            for (got, exact) in got.iter().zip(exact) {
                assert!((got - exact).abs() <= 2e-14 * exact.abs(), "{x}: {got} against {exact}");
            }
            assert!((got[5] / x - 1.0).abs() < 1e-6 && got[5].to_bits() as u32 == 0);
            for arch in every_arch() {
                assert_eq!(arch.dispatch(Functions(x)).map(f64::to_bits), got.map(f64::to_bits), "{arch:?}");
            }
        }
    }

    #[test]
    fn a_coarse_value_stays_as_it_is() {
        for x in [0.0, 1.0, 1.999_999, -3.7, 1e-9, 12_345.678] {
            let once = one(x).coarse();
            assert_eq!(once.lanes(), once.coarse().lanes());
        }
    }
}
