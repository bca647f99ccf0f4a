//! Rounding, polynomials, exponentials and logarithms on lanes.

use super::{Simd, V};

/// A constant whose addition and subtraction round a number below 2^51 to the nearest whole one.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const HIGH_WORD: u64 = 0xffff_ffff_0000_0000;
/// The bits of a rough number's mantissa. With its sign, they leave six for the exponent.
pub const ROUGH_BITS: u32 = 9;
/// The bits of a sketchy number's mantissa.
const SKETCHY_BITS: u32 = 5;
/// The least size of a rough number other than 0, which is 2^-20.
pub const LEAST_ROUGH: f64 = 1.0 / (1u64 << 20) as f64;
/// The greatest size of a rough number, which is 2^42.
const LARGEST_ROUGH: f64 = (1u64 << 42) as f64;

impl<S: Simd> V<S> {
    /// The nearest whole number, for magnitudes below 2^51.
    #[inline(always)]
    pub fn round(self) -> Self {
        (self + ROUNDER) - ROUNDER
    }

    /// Rounds down, for magnitudes below 2^51.
    #[inline(always)]
    pub fn floor(self) -> Self {
        let near = self.round();
        near.gt(self).pick(near - 1.0, near)
    }

    /// Rounds up, for magnitudes below 2^51.
    #[inline(always)]
    pub fn ceil(self) -> Self {
        let near = self.round();
        near.lt(self).pick(near + 1.0, near)
    }

    /// Rounds to six digits, so that the whole value is in the upper four bytes.
    #[inline(always)]
    pub fn coarse(self) -> Self {
        (self * (1.0 + 1.0 / 3_145_728.0)).and_bits(HIGH_WORD)
    }

    /// Rounds toward zero to the precision of [`Self::coarse`], which takes only one operation.
    #[inline(always)]
    pub fn truncated(self) -> Self {
        self.and_bits(HIGH_WORD)
    }

    /// Rounds to three digits, with a size of 0 or from 2^-20 to 2^42, so that the whole value fits
    /// in two bytes.
    #[inline(always)]
    pub fn rough(self) -> Self {
        self.with_mantissa(ROUGH_BITS)
    }

    /// Rounds to within 2%, in the range of [`Self::rough`]. The bits left over compress away.
    #[inline(always)]
    pub fn sketchy(self) -> Self {
        self.with_mantissa(SKETCHY_BITS)
    }

    #[inline(always)]
    fn with_mantissa(self, bits: u32) -> Self {
        let in_range = self
            .abs()
            .ge(LEAST_ROUGH)
            .then(self.clamp(-LARGEST_ROUGH, LARGEST_ROUGH));
        (in_range * (1.0 + 1.0 / (3u64 << bits) as f64)).and_bits(!0 << (52 - bits))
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

    /// Evaluates a polynomial with fused multiply-adds where the processor has them, so its last
    /// bits differ among processors. It is only for code whose answer cannot depend on those bits.
    #[inline(always)]
    pub fn fused_polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut sum = self.all(coefficients[N - 1]);
        let mut degree = N - 1;
        while degree > 0 {
            degree -= 1;
            let coefficient = self.all(coefficients[degree]);
            sum = each!(V, sum.mul_add_e_f64s(self, coefficient));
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
                let words = bytemuck::cast(*half);
                let by = simd.splat_u32s(20);
                *half = bytemuck::cast(if LEFT {
                    simd.wrapping_dyn_shl_u32s(words, by)
                } else {
                    simd.wrapping_dyn_shr_u32s(words, by)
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

    /// The exponential to 1e-14, with its argument clamped to [-700, 700].
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.clamp(-700.0, 700.0);

        // x is `twos` times ln 2, plus r. Taking ln 2 in two parts keeps the first product exact.
        let twos = (x * std::f64::consts::LOG2_E).round();
        let r = (x - twos * 0.693_145_751_953_125) - twos * 1.428_606_820_309_417_3e-6;

        let r2 = r * r;
        let even = r2.polynomial([
            1.0,
            1.0 / 2.0,
            1.0 / 24.0,
            1.0 / 720.0,
            1.0 / 40_320.0,
            1.0 / 3_628_800.0,
        ]);
        let odd = r2.polynomial([
            1.0,
            1.0 / 6.0,
            1.0 / 120.0,
            1.0 / 5_040.0,
            1.0 / 362_880.0,
            1.0 / 39_916_800.0,
        ]);

        // Adding 2^20 puts the biased exponent in the low bits of the upper word.
        (even + odd * r) * (twos + (1_048_576.0 + 1023.0)).shift_words::<true>()
    }

    /// The natural logarithm to 1e-14, for positive normal numbers.
    #[inline(always)]
    pub fn ln(self) -> Self {
        // The number is a mantissa from 1 to 2, times 2 to the power `twos`.
        let exponent = self.and_bits(0x7ff0 << 48).shift_words::<false>();
        let twos = exponent.or_bits(1_048_576f64.to_bits()) - (1_048_576.0 + 1023.0);
        let mantissa = self.and_bits((1 << 52) - 1).or_bits(1f64.to_bits());

        // The series converges fastest around 1.
        let high = mantissa.gt(std::f64::consts::SQRT_2);
        let mantissa = high.pick(mantissa * 0.5, mantissa);
        high.pick(twos + 1.0, twos) * std::f64::consts::LN_2
            + ((mantissa - 1.0) / (mantissa + 1.0)).twice_atanh()
    }

    /// The logarithm of 1 + x for x above -1, which is accurate for tiny x too.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        sum.ln() + (self - (sum - 1.0)) / sum
    }

    /// The series of 2 atanh(z), which is ln((1 + z) / (1 - z)), for z near 0.
    #[inline(always)]
    fn twice_atanh(self) -> Self {
        let z2 = self * self;
        let z4 = z2 * z2;
        let even = z4.polynomial([2.0, 2.0 / 5.0, 2.0 / 9.0, 2.0 / 13.0, 2.0 / 17.0]);
        let odd = z4.polynomial([2.0 / 3.0, 2.0 / 7.0, 2.0 / 11.0, 2.0 / 15.0]);
        (even + odd * z2) * self
    }
}

#[cfg(test)]
mod tests {
    use super::LARGEST_ROUGH;
    use crate::lanes::*;

    struct Functions(f64);

    impl WithSimd for Functions {
        type Output = [f64; 6];
        fn with_simd<S: Simd>(self, simd: S) -> [f64; 6] {
            let x = V::splat(simd, self.0);
            [
                x.exp(),
                x.abs().ln(),
                x.abs().ln_1p(),
                x.floor(),
                x.ceil(),
                x.coarse(),
            ]
            .map(|v| v.lanes()[1])
        }
    }

    #[test]
    fn functions_match_libm_and_agree_on_every_instruction_set() {
        for step in (-2000..2000).filter(|&step| step != 0) {
            let x = f64::from(step).signum() * libm::exp(f64::from(step).abs() / 60.0 - 27.0);
            let got = Arch::Scalar.dispatch(Functions(x));
            let exact = [
                libm::exp(x),
                libm::log(x.abs()),
                libm::log1p(x.abs()),
                x.floor(),
                x.ceil(),
            ];
            for (got, exact) in got.iter().zip(exact) {
                assert!(
                    (got - exact).abs() <= 2e-14 * exact.abs(),
                    "{x}: {got} against {exact}"
                );
            }
            assert!((got[5] / x - 1.0).abs() < 1e-6 && got[5].to_bits() as u32 == 0);
            for arch in every_arch() {
                assert_eq!(
                    arch.dispatch(Functions(x)).map(f64::to_bits),
                    got.map(f64::to_bits),
                    "{arch:?}"
                );
            }
        }
    }

    #[test]
    fn rough_values_are_near_and_stay_as_they_are() {
        for x in [1.0, 1.999_999, -3.7, 1e-5, 12_345.678, 1e12] {
            for (round, within) in [(V::rough as fn(_) -> _, 0.0014), (V::sketchy, 0.021)] {
                let once: V<pulp::Scalar> = round(one(x));
                assert!((once.lanes()[0] / x - 1.0).abs() < within, "{x}");
                assert_eq!(once.lanes(), round(once).lanes());
            }
        }
        assert_eq!(
            [1e-9, 1e20].map(|x| one(x).rough().lanes()[0]),
            [0.0, LARGEST_ROUGH]
        );
    }

    #[test]
    fn a_coarse_value_stays_as_it_is() {
        for x in [0.0, 1.0, 1.999_999, -3.7, 1e-9, 12_345.678] {
            let once = one(x).coarse();
            assert_eq!(once.lanes(), once.coarse().lanes());
        }
    }
}
