//! The boundary with libtorch: devices, conversions, and the decompositions that tch lacks.

use psr_gym_core::{Error, Result, Rng, panic_message};
use std::panic::{AssertUnwindSafe, catch_unwind};
use tch::kind::Element;
use tch::{Device, Kind, Tensor};

/// The device called `name`, if this libtorch has it.
pub fn device(name: &str) -> Result<Device> {
    let index = if name == "cuda" { Some(0) } else { name.strip_prefix("cuda:").and_then(|index| index.parse().ok()) };
    match index {
        Some(index) if index < tch::Cuda::device_count() as usize => Ok(Device::Cuda(index)),
        Some(_) => Err(Error::option(
            "device",
            format!(
                "is \"{name}\", but this libtorch sees no such GPU; use \"cpu\", or build with LIBTORCH set to a CUDA libtorch"
            ),
        )),
        None if name == "cpu" => Ok(Device::Cpu),
        None => Err(Error::option("device", format!("is \"{name}\"; it must be \"cpu\", \"cuda\" or \"cuda:N\""))),
    }
}

/// Runs tensor work on one thread, so that results do not depend on the number of cores, and turns
/// libtorch's exceptions, which tch raises as panics, into errors.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    tch::set_num_threads(1);
    catch_unwind(AssertUnwindSafe(|| tch::no_grad(work))).unwrap_or_else(|panic| {
        let message = panic_message(&*panic).split("\\n").next().unwrap_or_default();
        let message = message.rsplit("Torch(\"").next().unwrap_or_default();
        Err(Error::Learning(format!("the numerical work failed: {message}; try more data or a smaller model")))
    })
}

/// `[values.len() / columns, columns]`
pub fn matrix<T: Element>(values: &[T], columns: usize, device: Device) -> Tensor {
    Tensor::from_slice(values).view([(values.len() / columns.max(1)) as i64, columns as i64]).to_device(device)
}

/// The elements in row-major order.
pub fn values<T: Element + Copy>(tensor: &Tensor) -> Vec<T> {
    let mut values = vec![T::ZERO; tensor.numel()];
    tensor.to_device(Device::Cpu).to_kind(T::KIND).contiguous().copy_data(&mut values, tensor.numel());
    values
}

pub fn identity(size: i64, like: &Tensor) -> Tensor {
    Tensor::eye(size, (like.kind(), like.device()))
}

/// `U` `[rows, k]`, the singular values `[k]` and `V` `[columns, k]`.
pub struct Svd {
    pub left: Tensor,
    pub values: Tensor,
    pub right: Tensor,
}

impl Svd {
    /// The top `rank` components: exact for a small matrix, else randomised in single precision.
    pub fn truncated(matrix: &Tensor, rank: usize, rng: &mut Rng) -> Self {
        let (rows, columns) = (matrix.size()[0], matrix.size()[1]);
        if rows.min(columns) <= 200.max(2 * rank as i64) {
            return Self::exact(matrix, rank);
        }
        let single = matrix.to_kind(Kind::Float);
        let found =
            Self::randomised(&single, rank, 3, rng, |right| single.matmul(right), |left| single.tr().matmul(left));
        let [left, values, right] = [found.left, found.values, found.right].map(|part| part.to_kind(matrix.kind()));
        Self { left, values, right }
    }

    /// Subspace iteration (Halko, Martinsson and Tropp 2011) on a matrix that is known only by its
    /// products, `times` and `transposed_times`. It has as many columns as `like`.
    pub fn randomised(
        like: &Tensor,
        rank: usize,
        passes: usize,
        rng: &mut Rng,
        times: impl Fn(&Tensor) -> Tensor,
        transposed_times: impl Fn(&Tensor) -> Tensor,
    ) -> Self {
        let columns = like.size()[1] as usize;
        let probes = (rank + 8 + rank / 4).min(columns);
        let noise: Vec<f32> = (0..columns * probes).map(|_| rng.normal() as f32).collect();
        let orthonormal = |tall: Tensor| Tensor::linalg_qr(&tall, "reduced").0;
        let mut range = orthonormal(times(&matrix(&noise, probes, like.device()).to_kind(like.kind())));
        for _ in 0..passes {
            range = orthonormal(times(&orthonormal(transposed_times(&range))));
        }
        let small = Self::exact(&transposed_times(&range), rank);
        Self { left: range.matmul(&small.right), values: small.values, right: small.left }
    }

    fn exact(matrix: &Tensor, rank: usize) -> Self {
        let (left, values, right) = matrix.svd(true, true);
        let rank = values.size()[0].min(rank as i64);
        Self { left: left.narrow(1, 0, rank), values: values.narrow(0, 0, rank), right: right.narrow(1, 0, rank) }
    }
}
