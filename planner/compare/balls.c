/* Collision checks for a body of balls among solids. See balls.py.
 *
 * `frames`, from a position to the frame of each link, is defined ahead of this, with the counts
 * AXES, LINKS, BALLS and PAIRS, and the size FRAMES_WORK of its workspace.
 */
#include <math.h>
#include <stdint.h>

typedef struct { double x, y, z; } vector;
typedef struct { vector origin, x, y, z; } frame;
typedef struct { vector centre; double radius; } ball;
typedef struct { vector low, high; } box;

/* A sphere is a box of no size, rounded. A triangle's frame holds its normal and its corners. */
enum { CUBOID, CYLINDER, TRIANGLE };
typedef struct { frame at; vector half; double rounding, kind; } piece;

/* What could still collide: a link and a node of the tree or, if `node` is 0, a pair of links. */
typedef struct { int32_t which, node; } suspect;

typedef struct {
  const ball *balls;          /* link i has first[i] to first[i+1], about its frame's origin */
  const double *extents;      /* the radius of the ball round each link */
  const int64_t *first, *pairs;
  const double *levers;       /* for each link and then each pair, how fast each axis closes a gap */
  const box *nodes;           /* node i holds 2i and 2i + 1 */
  const piece *pieces;        /* in the order of the leaves */
  suspect *suspects;
  int64_t leaves, capacity, is_mobile, checks, motions;
  double margin, pad;
  double bending;             /* a link's acceleration over its speed and the joints' speeds */
} space;

/* A straight motion: half of it, that half's 1-norm, and how far it moves each link and pair. */
typedef struct { double half[AXES], turn, travel[LINKS + PAIRS]; } motion;

/* One pose, which stands for a `share` of its motion. `parent` is at one end of that stretch. */
typedef struct pose {
  const motion *motion;
  const struct pose *parent;
  double share, position[AXES];
  int64_t end; /* of the suspects that are kept */
  frame frames[LINKS];
  vector centres[BALLS];
  double travel[LINKS]; /* negative until it is needed */
  char is_placed[LINKS];
} pose;

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double dot(vector a, vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double norm(vector a) { return sqrt(dot(a, a)); }
static inline vector plus(vector a, double t, vector b) {
  return (vector){a.x + t * b.x, a.y + t * b.y, a.z + t * b.z};
}
static inline vector minus(vector a, vector b) { return plus(a, -1, b); }
static inline vector cross(vector a, vector b) {
  return (vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static inline double beyond(double x, double y, double z) {
  return norm((vector){(x + fabs(x)) / 2, (y + fabs(y)) / 2, (z + fabs(z)) / 2});
}

static double to_triangle(const frame *t, vector p) {
  const vector corners[] = {t->x, t->y, t->z, t->x}, normal = t->origin;
  double squared = INFINITY;
  int is_over = 1;
  for (int i = 0; i < 3; i++) {
    const vector e = minus(corners[i + 1], corners[i]), d = minus(p, corners[i]);
    const vector away = plus(d, -least(most(dot(d, e) / (dot(e, e) + 1e-300), 0), 1), e);
    squared = least(squared, dot(away, away));
    is_over &= dot(cross(e, d), normal) > 0;
  }
  return is_over ? fabs(dot(minus(p, t->x), normal)) : sqrt(squared);
}

static inline double to_piece(const piece *s, vector p) {
  if (s->kind == TRIANGLE) return to_triangle(&s->at, p);
  const vector d = minus(p, s->at.origin), h = s->half;
  const double x = dot(d, s->at.x), y = dot(d, s->at.y), z = fabs(dot(d, s->at.z)) - h.z;
  if (s->kind == CYLINDER) return beyond(sqrt(x * x + y * y) - h.x, 0, z);
  return beyond(fabs(x) - h.x, fabs(y) - h.y, z) - s->rounding;
}

static inline double to_box(const box *b, vector p) {
  const vector below = minus(b->low, p), above = minus(p, b->high);
  return beyond(most(below.x, above.x), most(below.y, above.y), most(below.z, above.z));
}

static void place(const space *w, pose *p, int64_t link) {
  if (p->is_placed[link]) return;
  const frame *f = p->frames + link;
  for (int64_t i = w->first[link]; i < w->first[link + 1]; i++) {
    const vector c = w->balls[i].centre;
    p->centres[i] = plus(plus(plus(f->origin, c.x, f->x), c.y, f->y), c.z, f->z);
  }
  p->is_placed[link] = 1;
}

/* How far a link can stray from this pose: by its levers or, if less, by its chord and bend. */
static double travel_of(const space *w, pose *p, int64_t link) {
  if (p->travel[link] >= 0) return p->travel[link];
  const double bound = p->share * p->motion->travel[link];
  const double bend = w->bending * p->share * p->motion->turn;
  if (!(p->parent && bend < 1)) return p->travel[link] = bound;
  const frame *f = p->frames + link, *g = p->parent->frames + link;
  const vector x = minus(f->x, g->x), y = minus(f->y, g->y), z = minus(f->z, g->z);
  const double swing = w->extents[link] * sqrt((dot(x, x) + dot(y, y) + dot(z, z)) / 2);
  return p->travel[link] = least(bound, norm(minus(f->origin, g->origin)) + swing + bend * bound);
}

/* Is a gap wide enough here? If it may not be so all the way, the suspect is kept. */
static inline int judge(const space *w, pose *p, suspect s, double gap, double needed) {
  if (gap >= needed) return 1;
  if (p->end < w->capacity) w->suspects[p->end] = s;
  p->end++;
  return gap >= w->pad;
}

/* A bound is looked into if it touches, or if it is too coarse for so short a travel. */
static inline int will_do(const space *w, double gap, double needed, double size) {
  return gap >= needed || (gap >= w->pad && needed > size);
}

static int clears_node(const space *w, pose *p, int32_t link, int32_t node) {
  const double extent = w->extents[link], needed = travel_of(w, p, link) + w->pad / 2;
  const vector centre = p->frames[link].origin;
  const box *b = w->nodes + node;
  double gap = to_box(b, centre) - extent - w->margin;
  if (gap >= needed) return 1;
  if (node < w->leaves && !will_do(w, gap, needed, norm(minus(b->high, b->low))))
    return clears_node(w, p, link, 2 * node) && clears_node(w, p, link, 2 * node + 1);
  if (node >= w->leaves) {
    const piece *s = w->pieces + node - w->leaves;
    gap = to_piece(s, centre) - extent - w->margin;
    if (BALLS > LINKS && !will_do(w, gap, needed, extent)) {
      place(w, p, link);
      gap = INFINITY;
      for (int64_t i = w->first[link]; i < w->first[link + 1]; i++)
        gap = least(gap, to_piece(s, p->centres[i]) - w->balls[i].radius - w->margin);
    }
  }
  return judge(w, p, (suspect){link, node}, gap, needed);
}

static int clears_itself(const space *w, pose *p, int32_t pair) {
  const int64_t a = w->pairs[2 * pair], b = w->pairs[2 * pair + 1];
  const double extents = w->extents[a] + w->extents[b];
  const double needed = p->share * p->motion->travel[LINKS + pair] + w->pad / 2;
  double gap = norm(minus(p->frames[a].origin, p->frames[b].origin)) - extents;
  if (!will_do(w, gap, needed, extents / 2)) {
    place(w, p, a), place(w, p, b);
    gap = INFINITY;
    for (int64_t i = w->first[a]; i < w->first[a + 1]; i++) {
      const double radius = w->balls[i].radius;
      if (norm(minus(p->centres[i], p->frames[b].origin)) - radius - w->extents[b] >= needed)
        continue;
      for (int64_t j = w->first[b]; j < w->first[b + 1]; j++)
        gap = least(gap, norm(minus(p->centres[i], p->centres[j])) - radius - w->balls[j].radius);
    }
  }
  return judge(w, p, (suspect){pair, 0}, gap, needed);
}

/* Do the suspects from `begin` to `end` keep clear on p's stretch? The list is free from `top`. */
static int sweeps_clear(space *w, pose *p, int64_t begin, int64_t end, int64_t top) {
  const double *position = p->position;
  double work[FRAMES_WORK + 1], *out = &p->frames[0].origin.x;
  frames(&position, &out, 0, work, 0);
  for (int i = 0; i < LINKS; i++) p->is_placed[i] = 0, p->travel[i] = -1;
  p->end = top, w->checks++;
  for (const suspect *s = w->suspects + begin; s < w->suspects + end; s++)
    if (!(s->node ? clears_node(w, p, s->which, s->node) : clears_itself(w, p, s->which))) return 0;
  if (p->end == top) return 1;
  if (p->end <= w->capacity) begin = top, end = top = p->end; /* else the old list serves again */
  pose next;
  next.motion = p->motion, next.parent = p, next.share = p->share / 2;
  for (int side = 1; side >= -1; side -= 2) {
    for (int i = 0; i < AXES; i++)
      next.position[i] = position[i] + side * next.share * p->motion->half[i];
    if (!sweeps_clear(w, &next, begin, end, top)) return 0;
  }
  return 1;
}

/* The list of suspects begins with them all. */
static int is_motion_clear(space *w, const double *start, const motion *m) {
  pose middle;
  middle.motion = m, middle.parent = 0, middle.share = 1;
  for (int i = 0; i < AXES; i++) middle.position[i] = start[i] + m->half[i];
  return sweeps_clear(w, &middle, 0, LINKS + PAIRS, LINKS + PAIRS);
}

int is_valid(space *w, const double *position) {
  motion none = {0};
  for (int k = 0; k < LINKS + PAIRS; k++) none.travel[k] = w->pad / 2; /* so no suspect is kept */
  return is_motion_clear(w, position, &none);
}

/* Is the straight motion between two positions clear? */
int is_clear(space *w, const double *ends) {
  w->motions++;
  if (!is_valid(w, ends + AXES)) return 0;
  motion m = {0};
  double squared = 0;
  for (int i = 0; i < AXES; i++) {
    const double half = m.half[i] = (ends[AXES + i] - ends[i]) / 2;
    m.turn += fabs(half), squared += half * half;
    for (int k = 0; k < LINKS + PAIRS; k++) m.travel[k] += w->levers[k * AXES + i] * fabs(half);
  }
  for (int k = 0; w->is_mobile && k < LINKS + PAIRS; k++) m.travel[k] = sqrt(squared);
  return is_motion_clear(w, ends, &m);
}
