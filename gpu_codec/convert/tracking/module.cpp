// The inner loops of tracking. All of them run without the GIL, and trust their indexes.
#include "cpu_fallback/native/workers.hpp"
#include "gpu_codec/convert/tracking/holes.hpp"
#include "gpu_codec/convert/tracking/nearest.hpp"
#include "gpu_codec/convert/tracking/rigid_step.hpp"
#include "gpu_codec/convert/tracking/simplify.hpp"
#include "gpu_codec/convert/tracking/surfels.hpp"
#include "gpu_codec/convert/tracking/triangulate.hpp"
#include "gpu_codec/entropy/binding.hpp"

namespace gpu_codec::tracking {
namespace {

using Points = Rows<float, 3>;
using Faces = Rows<int32_t, 3>;
using Edges = Rows<int32_t, 2>;

constexpr size_t kQueriesPerTask = 1024;

template <class Row, class Array>
std::span<const Row> rows(const Array& array) {
  return {reinterpret_cast<const Row*>(array.data()), array.shape(0)};
}

template <class Number, class Row>
auto rows_to_array(const std::vector<Row>& values) {
  constexpr size_t kColumns = sizeof(Row) / sizeof(Number);
  const auto* first = reinterpret_cast<const Number*>(values.data());
  return to_array(std::vector<Number>(first, first + values.size() * kColumns), kColumns);
}

// Calls work(first, queries) for runs of queries, side by side.
template <class Work>
void for_queries(Workers& workers, const Points& queries, const Work& work) {
  nb::gil_scoped_release released;
  workers.for_spans(queries.shape(0), kQueriesPerTask, [&](size_t begin, size_t end) {
    work(begin, rows<Vec3>(queries).subspan(begin, end - begin));
  });
}

void bind_indexes(nb::module_& module) {
  nb::class_<Workers>(module, "Workers").def("__init__", [](Workers* self, int threads) {
    new (self) Workers(threads, false);
  });
  nb::class_<PointIndex>(module, "PointIndex")
      .def("__init__",
           [](PointIndex* self, Points points, Workers& workers) {
             if (!points.shape(0)) throw nb::value_error("an index needs a point");
             without_gil([&] { return new (self) PointIndex(rows<Vec3>(points), workers); });
           })
      .def("nearest",
           [](const PointIndex& self, Points queries, Workers& workers) {
             std::vector<int32_t> found(queries.shape(0));
             for_queries(workers, queries,
                         [&](size_t first, auto run) { self.nearest(run, &found[first]); });
             return to_array(std::move(found));
           })
      .def("neighbors", [](const PointIndex& self, Points queries, size_t most, Workers& workers) {
        const size_t count = std::clamp<size_t>(most, 1, self.size());
        std::vector<int32_t> found(queries.shape(0) * count);
        for_queries(workers, queries, [&](size_t first, auto run) {
          self.neighbors(run, count, &found[first * count]);
        });
        return to_array(std::move(found), count);
      });
  nb::class_<TriangleIndex>(module, "TriangleIndex")
      .def("__init__",
           [](TriangleIndex* self, Points vertices, Faces faces, Workers& workers) {
             if (!faces.shape(0)) throw nb::value_error("an index needs a face");
             without_gil([&] {
               return new (self) TriangleIndex(rows<Vec3>(vertices), rows<Face>(faces), workers);
             });
           })
      .def("nearest", [](const TriangleIndex& self, Points queries, Workers& workers) {
        std::vector<int32_t> faces(queries.shape(0));
        std::vector<Vec3> weights(faces.size()), places(faces.size());
        for_queries(workers, queries, [&](size_t first, auto run) {
          self.nearest(run, [&](size_t i, const Foot& foot) {
            faces[first + i] = foot.face;
            weights[first + i] = foot.weights;
            places[first + i] = foot.at;
          });
        });
        return nb::make_tuple(to_array(std::move(faces)), rows_to_array<float>(weights),
                              rows_to_array<float>(places));
      });
}

void bind_surfels(nb::module_& module) {
  module.def("spread_seeds", [](const PointIndex& index, Points points, float spacing) {
    return to_array(without_gil([&] { return spread_seeds(index, rows<Vec3>(points), spacing); }));
  });
  module.def("describe", [](const PointIndex& index, Points points, Vector<float> shades,
                            Vector<int32_t> seeds, float radius, Workers& workers) {
    std::vector<Surfel> surfels(seeds.size());
    without_gil([&] {
      workers.for_spans(surfels.size(), kQueriesPerTask, [&](size_t begin, size_t end) {
        Cursor cursor;
        for (size_t i = begin; i < end; ++i) {
          surfels[i] =
              describe(index, rows<Vec3>(points), as_span(shades), seeds(i), radius, cursor);
        }
      });
    });
    return rows_to_array<float>(surfels);
  });
}

void bind_fitting(nb::module_& module) {
  module.def("cover", [](Points points, Edges edges, float spacing, float reach, size_t count) {
    Cover found = without_gil([&] {
      const Graph graph = graph_of(points.shape(0), rows<Edge>(edges));
      return cover(rows<Vec3>(points), graph, spacing, reach, count);
    });
    return nb::make_tuple(to_array(std::move(found.centers)),
                          to_array(std::move(found.nearest), count),
                          to_array(std::move(found.distances), count));
  });
  module.def("triangulate", [](Points points, Edges edges, float widest_hole) {
    const auto given = rows<Vec3>(points);
    std::vector<Vec3> vertices(given.begin(), given.end());
    const std::vector<Face> faces = without_gil([&] {
      Graph graph = graph_of(given.size(), rows<Edge>(edges));
      std::vector<Face> found = triangulate(given, graph);
      close_holes(graph, widest_hole, vertices, found);
      return orient(vertices, std::move(found));
    });
    return nb::make_tuple(rows_to_array<float>(vertices), rows_to_array<int32_t>(faces));
  });
  module.def("simplify", [](Points points, Faces faces, float error, float longest) {
    const auto [vertices, kept] = without_gil([&] {
      Simplifier simplifier(rows<Vec3>(points), rows<Face>(faces), error, longest);
      std::vector<Face> left = simplifier.run();
      return std::pair(std::move(simplifier.vertices), std::move(left));
    });
    return nb::make_tuple(rows_to_array<float>(vertices), rows_to_array<int32_t>(kept));
  });
}

auto rigid_step(Points nodes, Rows<int32_t, -1> pulled, Rows<float, -1> shares, Points points,
                Points directions, Vector<float> gaps, Edges ends, Points arms,
                Vector<float> weights, float damping, int iterations, Workers& workers) {
  const Pulls pulls{pulled.shape(1),    as_span(pulled),        as_span(shares),
                    rows<Vec3>(points), rows<Vec3>(directions), as_span(gaps)};
  const Links links{rows<Edge>(ends), rows<Vec3>(arms), as_span(weights)};
  std::vector<Vec3> turns, shifts;
  without_gil([&] {
    run_vectorized(workers.uses_avx2(), [&] {
      const RigidStep step(rows<Vec3>(nodes), pulls, links, damping);
      for (const Twist& twist : step.solve(iterations, workers)) {
        turns.push_back(twist.turn());
        shifts.push_back(twist.shift());
      }
    });
  });
  return nb::make_tuple(rows_to_array<float>(turns), rows_to_array<float>(shifts));
}

}  // namespace

NB_MODULE(_tracking, module) {
  bind_indexes(module);
  bind_surfels(module);
  bind_fitting(module);
  module.def("rigid_step", &rigid_step);
}

}  // namespace gpu_codec::tracking
