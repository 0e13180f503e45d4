// Symmetric eigendecomposition: reflections to tridiagonal form, then implicit QR steps with
// Wilkinson's shift (Golub and Van Loan, 2013, section 8.3).
#include <limits>
#include <numeric>

#include "../runtime/scratch.h"
#include "batch.h"
#include "householder.h"
#include "instructions.h"

namespace fsvi {
namespace {

constexpr Index kLanes64 = kLanes<double>;
constexpr size_t kRotationBatch = 1 << 14;

// `a` holds the entries above the diagonal, with zeros elsewhere up to its stride, and `d` the
// diagonal. Row k ends as the k-th reflector. Each step's update of the matrix waits for the next
// step's product with it, so that one pass over memory does both.
void tridiagonalize(Index n, Rows<double> a, double* d, double* e, double* workspace) {
  std::fill_n(workspace, 3 * a.stride, 0.0);
  const double* v = workspace;
  double* w = workspace + a.stride;
  double* p = workspace + 2 * a.stride;
  Vec<double> lane;
  for (int k = 0; k < kLanes64; ++k) lane[k] = k;

  for (Index k = 0; k < n; ++k) {
    double* u = a[k];
    d[k] -= 2 * v[k] * w[k];
    if (k + 1 == n) break;
    for (Index j = k + 1; j < n; ++j) u[j] -= v[k] * w[j] + w[k] * v[j];
    e[k] = makeReflector(u + k + 1, n - k - 1);

    std::fill_n(p, a.stride, 0.0);
    // Upwards and downwards in turn, so that each pass starts on what the last left in cache.
    for (Index step = k + 1; step < n; ++step) {
      const Index i = k % 2 ? step : n + k - step;
      const Index first = i / kLanes64 * kLanes64;
      const double vi = v[i];
      const double wi = w[i];
      const double ui = u[i];
      double* row = a[i];
      d[i] -= 2 * vi * wi;
      Vec<double> dot{};
      auto updateEntries = [&](Index j) {
        return load(row + j) - vi * load(w + j) - wi * load(v + j);
      };
      auto accumulate = [&](Index j, Vec<double> entries) {
        store(row + j, entries);
        dot += entries * load(u + j);
        store(p + j, load(p + j) + entries * ui);
      };
      accumulate(first, lane > double(i - first) ? updateEntries(first) : Vec<double>{});
      for (Index j = first + kLanes64; j < n; j += kLanes64) accumulate(j, updateEntries(j));
      e[i] = laneSum<double>(dot) + d[i] * ui;  // e[i] is unused until step i.
    }
    double half = 0;
    for (Index j = k + 1; j < n; ++j) {
      p[j] += e[j];
      half += p[j] * u[j] / 2;
    }
    for (Index j = k + 1; j < n; ++j) w[j] = p[j] - half * u[j];
    v = u;
  }
}

// Givens rotations of neighbouring rows, batched so that many are applied to a slab while it is in
// cache.
class Rotations {
 public:
  explicit Rotations(Slabs target) : target_(target) {}

  void startSweep(Index begin, Index end) {
    if (angles_.size() > kRotationBatch) apply();
    sweeps_.push_back({begin, end});
  }

  void add(double cosine, double sine) { angles_.push_back({cosine, sine}); }

  void apply() {
    parallelFor(target_.count(), target_.rows > 64, [&](Index s) { applyTo(target_.slab(s)); });
    sweeps_.clear();
    angles_.clear();
  }

 private:
  void applyTo(double* slab) const {
    const auto* angle = angles_.data();
    for (const auto& [begin, end] : sweeps_) {
      double* row = slab + begin * kSlabWidth;
      Vec<double> upper[kSlabVectors];
      for (int k = 0; k < kSlabVectors; ++k) upper[k] = load(row + k * kLanes64);
      for (const double* last = slab + end * kSlabWidth; row < last; row += kSlabWidth) {
        const auto [c, s] = *angle++;
        for (int k = 0; k < kSlabVectors; ++k) {
          const Vec<double> lower = load(row + kSlabWidth + k * kLanes64);
          store(row + k * kLanes64, c * upper[k] + s * lower);
          upper[k] = -s * upper[k] + c * lower;
        }
      }
      for (int k = 0; k < kSlabVectors; ++k) store(row + k * kLanes64, upper[k]);
    }
  }

  Slabs target_;
  std::vector<std::pair<Index, Index>> sweeps_;
  std::vector<std::pair<double, double>> angles_;
};

// Diagonalises the tridiagonal matrix with diagonal `d` and off-diagonal `e`, and applies the same
// Givens rotations to `vectors`.
void diagonalize(Index n, double* d, double* e, Slabs vectors) {
  constexpr double epsilon = std::numeric_limits<double>::epsilon() / 2;
  auto isNegligible = [&](Index k) {
    return std::abs(e[k]) <= epsilon * (1 + std::abs(d[k]) + std::abs(d[k + 1]));
  };
  Rotations rotations(vectors);
  for (Index end = n - 1, sweeps = 0; end > 0;) {
    Index begin = end;
    while (begin > 0 && !isNegligible(begin - 1)) --begin;
    if (begin == end) {
      --end;
      continue;
    }
    if (++sweeps > 30 * n) throw Failure{"NO_CONVERGENCE", "eigenvalues did not converge", end, n};
    const double gap = (d[end - 1] - d[end]) / 2;
    const double corner = e[end - 1];
    const double shift =
        d[end] - corner * corner / (gap + std::copysign(std::hypot(gap, corner), gap));
    rotations.startSweep(begin, end);
    double x = d[begin] - shift;
    double bulge = e[begin];
    for (Index k = begin; k < end; ++k) {
      const double square = x * x + bulge * bulge;
      const double r = square > 1e-290 ? std::sqrt(square) : std::hypot(x, bulge);
      const double c = r > 0 ? x / r : 1;
      const double s = r > 0 ? bulge / r : 0;
      const double change = s * (d[k + 1] - d[k]) + 2 * c * e[k];
      if (k > begin) e[k - 1] = r;
      d[k] += s * change;
      d[k + 1] -= s * change;
      e[k] = c * change - e[k];
      x = e[k];
      if (k + 1 < end) {
        bulge = s * e[k + 1];
        e[k + 1] *= c;
      }
      rotations.add(c, s);
    }
  }
  rotations.apply();
}

template <class T>
void decompose(Index n, Matrix<T> matrix, T* values, Rows<T> vectors) {
  static thread_local Scratch scratch;
  const double scale = findScale(n, n, matrix);
  const double half = 0.5 / scale;
  const Index stride = roundUp(n, kLanes64);
  Slabs rows{nullptr, n, n};
  rows.data = scratch.reserve<double>(rows.size() + (n + 5) * stride);
  const Rows<double> a{rows.data + rows.size(), stride};
  double* d = a[n];
  double* e = a[n + 1];
  std::fill_n(a.data, n * stride, 0.0);
  forEachBelowDiagonal(
      n, [&](Index i, Index j) { a[j][i] = matrix(i, j) * half + matrix(j, i) * half; });
  for (Index i = 0; i < n; ++i) d[i] = matrix(i, i) / scale;

  tridiagonalize(n, a, d, e, a[n + 2]);
  parallelFor(rows.count(), n > 64, [&](Index s) {
    rows.setToIdentity(s);
    for (Index k = 0; k + 1 < n; ++k) reflect(a[k], k + 1, n, rows.slab(s));
  });
  diagonalize(n, d, e, rows);

  std::vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index i, Index j) { return d[i] < d[j]; });
  parallelFor(ceilDiv(n, 64), n > 128, [&](Index block) {
    for (Index j = 64 * block; j < std::min(n, 64 * (block + 1)); ++j) {
      double largest = 0;
      for (Index i = 0; i < n; ++i) {
        if (std::abs(rows(order[j], i)) > 1.001 * std::abs(largest)) largest = rows(order[j], i);
      }
      values[j] = T(d[order[j]] * scale);
      for (Index i = 0; i < n; ++i)
        vectors[i][j] = T(largest < 0 ? -rows(order[j], i) : rows(order[j], i));
    }
  });
  scratch.trim();
}

}  // namespace

InstructionPtr decodeEigh(Decoder& in) {
  const Shape batch = in.shape();
  const Index count = sizeOf(batch);
  const Index n = in.extent();
  const MatrixStack matrices(in, batch, n, n);
  const Span values = in.span({count, n});
  const Span vectors = in.span({count, n, n});
  Decoder::requireFloats({matrices.view, values, vectors});

  return instruction([=](const Frame& frame) {
    forEachMatrix(values.dtype, count, 6.0 * n * n * n, [&](auto zero, Index index) {
      using T = decltype(zero);
      decompose<T>(n, matrices.at<T>(frame, index), values.data<T>(frame) + index * n,
                   {vectors.data<T>(frame) + index * n * n, n});
    });
  });
}

}  // namespace fsvi
