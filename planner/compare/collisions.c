/* Collision checks for the sampling planners. See collisions.py. */
#include <math.h>
#include <stdint.h>

typedef struct { double x, y; } point;

/* Convex shapes, counter-clockwise and swollen by a radius. Shape i is first[i] to first[i+1]. */
typedef struct { const int64_t *first; const point *vertices; const double *radius; } shapes;

typedef struct {
  shapes pieces, parts;
  /* Part i turns with the state headings[i], and hangs on links first_link[i] to first_link[i+1]. */
  const int64_t *headings, *first_link, *link_angles;
  const point *link_offsets;
  /* Cell c lists the pieces within `horizon` of its centre, nearest first. */
  const int64_t *first_listed, *listed;
  const double *gaps;
  const double *levers; /* how far a point of the body moves for a radian of each state */
  int64_t part_count, most_vertices, states, heading, columns, rows, checks;
  double x, y, side, horizon, reach, margin, pad, bounds[4];
} world;

static inline double least(double a, double b) { return a < b ? a : b; }

/* The least squared distance from b's vertices to a's edges. Does one of those edges part them? */
static double to_edges(const point *a, int64_t n, const point *b, int64_t m, int *apart) {
  double best = INFINITY;
  for (int64_t i = 0; i < n; i++) {
    const point p = a[i], q = a[i + 1 < n ? i + 1 : 0], e = {q.x - p.x, q.y - p.y};
    const double inverse = n > 1 ? 1 / (e.x * e.x + e.y * e.y) : 0;
    int outside = n > 1;
    for (int64_t j = 0; j < m; j++) {
      const point d = {b[j].x - p.x, b[j].y - p.y};
      const double along = (d.x * e.x + d.y * e.y) * inverse, t = along < 0 ? 0 : least(along, 1);
      const point r = {d.x - t * e.x, d.y - t * e.y};
      best = least(best, r.x * r.x + r.y * r.y);
      outside &= e.x * d.y - e.y * d.x < 0;
    }
    *apart |= outside;
  }
  return best;
}

static double distance(const point *a, int64_t n, const point *b, int64_t m) {
  int apart = n == 1 && m == 1;
  double squared = n > 1 || m == 1 ? to_edges(a, n, b, m, &apart) : INFINITY;
  if (m > 1) squared = least(squared, to_edges(b, m, a, n, &apart));
  return apart ? sqrt(squared) : -1;
}

static void place(const world *w, int64_t part, const double *state, point *out) {
  point origin = {state[0], state[1]};
  for (int64_t i = w->first_link[part]; i < w->first_link[part + 1]; i++) {
    const double c = cos(state[w->link_angles[i]]), s = sin(state[w->link_angles[i]]);
    origin.x += c * w->link_offsets[i].x - s * w->link_offsets[i].y;
    origin.y += s * w->link_offsets[i].x + c * w->link_offsets[i].y;
  }
  const int64_t heading = w->headings[part];
  const double c = heading < 0 ? 1 : cos(state[heading]), s = heading < 0 ? 0 : sin(state[heading]);
  for (int64_t i = w->parts.first[part]; i < w->parts.first[part + 1]; i++) {
    const point v = w->parts.vertices[i];
    *out++ = (point){origin.x + c * v.x - s * v.y, origin.y + s * v.x + c * v.y};
  }
}

/* A lower bound on how far the body can move before it meets a margin or a bound. */
static double room(world *w, const double *state) {
  const double x = state[0], y = state[1], *b = w->bounds;
  w->checks++;
  double best = least(least(x - b[0], y - b[1]), least(b[2] - x, b[3] - y)) + w->margin;
  if (!(best >= w->margin)) return -1;
  const int64_t column = (x - w->x) / w->side, row = (y - w->y) / w->side;
  const int64_t cell = row * w->columns + column;
  const double dx = x - w->x - (column + 0.5) * w->side, dy = y - w->y - (row + 0.5) * w->side;
  const double slack = sqrt(dx * dx + dy * dy) + w->reach;
  point body[w->most_vertices];
  best = least(best, w->horizon - slack);
  for (int64_t part = 0; part < w->part_count; part++) {
    const int64_t n = w->parts.first[part + 1] - w->parts.first[part];
    place(w, part, state, body);
    for (int64_t i = w->first_listed[cell]; i < w->first_listed[cell + 1]; i++) {
      if (w->gaps[i] - slack >= best || best < w->margin) break;
      const int64_t piece = w->listed[i], first = w->pieces.first[piece];
      const double core =
          distance(body, n, w->pieces.vertices + first, w->pieces.first[piece + 1] - first);
      best = least(best, core - w->parts.radius[part] - w->pieces.radius[piece]);
    }
  }
  return best - w->margin;
}

/* Is the straight motion from a to b clear, given the room at its ends and the body's travel? */
static int covered(world *w, const double *a, const double *b, double at_a, double at_b,
                   double travel) {
  if (at_a + at_b - w->pad >= travel) return 1;
  double middle[w->states];
  for (int64_t i = 0; i < w->states; i++) middle[i] = (a[i] + b[i]) / 2;
  const double between = room(w, middle);
  return between >= w->pad && covered(w, a, middle, at_a, between, travel / 2) &&
         covered(w, middle, b, between, at_b, travel / 2);
}

/* Is the broken line through `count` states clear? The first of them is known to be. */
int is_clear(world *w, const double *states, int64_t count) {
  double after = room(w, states + (count - 1) * w->states);
  if (after < w->pad) return 0;
  for (int64_t k = count - 2; k >= 0; k--) {
    const double *a = states + k * w->states, *b = a + w->states, before = room(w, a);
    double travel = sqrt((a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1]));
    for (int64_t i = 2; i < w->states; i++) travel += w->levers[i] * fabs(a[i] - b[i]);
    if (before < w->pad || !covered(w, a, b, before, after, travel)) return 0;
    after = before;
  }
  return 1;
}

static void as_state(const world *w, double x, double y, double heading, double *state) {
  for (int64_t i = 2; i < w->states; i++) state[i] = i == w->heading ? heading : 0;
  state[0] = x, state[1] = y;
}

double room_at(world *w, double x, double y, double heading) {
  double state[w->states];
  as_state(w, x, y, heading, state);
  return room(w, state);
}

/* The same for one straight motion between poses, which turns the short way round. */
int is_straight_clear(world *w, double x0, double y0, double h0, double x1, double y1, double h1) {
  double states[2 * w->states];
  as_state(w, x0, y0, h0, states);
  as_state(w, x1, y1, h0 + remainder(h1 - h0, 2 * acos(-1)), states + w->states);
  return is_clear(w, states, 2);
}
