"use strict";
// The arithmetic: the product formula, and its errors by the delta method.

const zeros = (n) => new Array(n).fill(0);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const identity = (n) => zeros(n).map((_, i) => zeros(n).map((_, j) => +(i === j)));

function addTo(total, values, scale = 1) {
  for (let i = 0; i < values.length; i++) total[i] += scale * values[i];
  return total;
}

function times(row, matrix) {
  const result = zeros(matrix[0].length);
  for (let i = 0; i < row.length; i++) if (row[i]) addTo(result, matrix[i], row[i]);
  return result;
}

// Look a patient up by the place of each input's value. Null if no such patients were fitted.
function codePatient(model, places) {
  const rows = model.tables.map(
    (table) => table.rows[table.inputs.reduce((row, i) => row * model.sizes[i] + places[i], 0)],
  );
  if (rows.includes(null)) return null;
  const design = model.parts.map((parts) => parts.reduce((x, [i, j]) => x * rows[i][j], 1));
  const stratum = model.strata[rows[rows.length - 1][0]];
  if (!stratum || model.unseen.some((j) => design[j] !== 0)) return null;
  const offset = sum(model.offsets.map((i) => rows[i][0]));
  const hazards = stratum.baselines.map((baseline) =>
    baseline.transitions.map((k) => {
      const own = (j) => (model.actingOn[k].includes(j) ? design[model.columnOf[j]] : 0);
      const z = baseline.columns.map((j, i) => own(j) - baseline.centre[i]);
      const score = sum(baseline.columns.map((j, i) => z[i] * model.beta[j]));
      const risk = Math.exp(score + offset - baseline.offset);
      return { from: model.origin[k], to: model.target[k], baseline, z, risk };
    }),
  );
  return hazards.flat().every((each) => isFinite(each.risk)) ? { stratum, hazards } : null;
}

// List the times in (s, t] at which something happens, each with its moves between states.
function movesBetween(model, { stratum, hazards }, s, t) {
  const { edges, tolerance } = stratum;
  const byTime = new Map();
  stratum.baselines.forEach((baseline, b) => {
    const add = (time, step, share) => {
      const size = share * baseline.hazard[step];
      if (!(size > 0)) return;
      if (!byTime.has(time)) byTime.set(time, []);
      for (const each of hazards[b]) {
        byTime.get(time).push({ ...each, step, share, size: size * each.risk });
      }
    };
    if (edges) {
      baseline.hazard.forEach((_, i) => {
        const end = Math.min(edges[i + 1], t);
        add(end, i, (end - Math.max(edges[i], s)) / (edges[i + 1] - edges[i]));
      });
    } else {
      const after = s === 0 && model.countsZero ? -Infinity : s + tolerance;
      baseline.time.forEach((time, i) => {
        const step = baseline.step[i];
        if (after < time && time <= t + tolerance) add(time, step, 1 / baseline.parts[step]);
      });
    }
  });
  return [...byTime].sort((a, b) => a[0] - b[0]);
}

// Add to a row what a move takes from the row p, in proportion to a share.
function flow(row, p, move, share) {
  row[move.from] -= p[move.from] * share;
  row[move.to] += p[move.from] * share;
  return row;
}

// Each kind of step gives its matrix, and the derivative of p × matrix by each move's logarithm.
// Here the matrix is I + dA. Where the moves out of a state add up to over one, all leave.
function productStep(p, moves) {
  const leaving = zeros(p.length);
  for (const move of moves) leaving[move.from] += move.size;
  const share = (move) => move.size / Math.max(leaving[move.from], 1);
  const matrix = identity(p.length);
  for (const move of moves) {
    matrix[move.from][move.from] -= share(move);
    matrix[move.from][move.to] += share(move);
  }
  const slopes = moves.map((move) => {
    if (leaving[move.from] <= 1) return flow(zeros(p.length), p, move, move.size);
    const slope = addTo(zeros(p.length), matrix[move.from], -p[move.from] * share(move));
    slope[move.to] += p[move.from] * share(move);
    return slope;
  });
  return { matrix, slopes, isCapped: leaving.some((total) => total > 1 + 1e-9) };
}

function exponentialStep(p, moves) {
  if (moves.length > 1) {
    const matrix = identity(p.length).map((row) => series(row, moves, [])[0]);
    return { matrix, slopes: series(p, moves, moves).slice(1) };
  }
  const [move] = moves;
  const { matrix } = productStep(p, [{ ...move, size: -Math.expm1(-move.size) }]);
  return { matrix, slopes: [flow(zeros(p.length), p, move, move.size * Math.exp(-move.size))] };
}

// Return p × exp(dA) and its derivatives by some moves, from Taylor's series in small pieces.
function series(p, moves, varied) {
  const total = sum(moves.map((move) => move.size));
  const pieces = Math.ceil(total);
  const rows = [[...p], ...varied.map(() => zeros(p.length))];
  for (let piece = 0; piece < pieces; piece++) {
    let terms = rows.map((row) => [...row]);
    for (let order = 1, bound = 1; bound > 1e-13; bound *= (2 * total) / pieces / order++) {
      const scale = 1 / pieces / order;
      const next = terms.map((term) =>
        moves.reduce((row, move) => flow(row, term, move, move.size * scale), zeros(p.length)),
      );
      varied.forEach((move, i) => flow(next[i + 1], terms[0], move, move.size * scale));
      terms = next;
      rows.forEach((row, i) => addTo(row, terms[i]));
    }
  }
  return rows;
}

// Follow a patient from a state at time s to time t. Each entry has the probabilities after it.
function follow(model, patient, state, s, t) {
  let p = identity(model.nStates)[state];
  const path = [{ time: s, p }];
  for (const [time, moves] of movesBetween(model, patient, s, t)) {
    const step = (model.isExponential ? exponentialStep : productStep)(p, moves);
    p = times(p, step.matrix);
    path.push({ time, p, moves, ...step });
  }
  return path;
}

// Return the variance of each outcome at the end of a path, by going back along it.
function variances(model, path, readout) {
  const width = readout[0].length;
  const variance = zeros(width);
  const gradient = (model.factor[0] || []).map(() => zeros(width));
  let onward = readout;
  for (const { moves, slopes, matrix } of path.slice(1).reverse()) {
    let byJump = zeros(width);
    moves.forEach(({ baseline, step, share, z }, i) => {
      const effect = times(slopes[i], onward);
      const hazard = baseline.hazard[step];
      if (gradient.length) {
        baseline.columns.forEach((j, c) => {
          addTo(gradient[j], effect, z[c] + baseline.slope[step][c] / hazard);
        });
      }
      if (model.isRobust) {
        addTo(gradient[model.beta.length + baseline.firstStep + step], effect);
        return;
      }
      // Transitions that share a baseline come one after another, and share the error of its jump.
      addTo(byJump, effect);
      if (moves[i + 1]?.baseline === baseline) return;
      addTo(variance, byJump.map((x) => x * x), baseline.variance[step] / hazard ** 2 / share);
      byJump = zeros(width);
    });
    onward = matrix.map((row) => times(row, onward));
  }
  for (const row of model.factor) addTo(variance, times(row, gradient).map((x) => x * x));
  return variance;
}

// Return each outcome's probability at the end of a path, with its limits on the logit scale.
function estimates(model, path, readout, critical) {
  const clip = (x) => Math.min(Math.max(x, 0), 1);
  const variance = variances(model, path, readout);
  return times(path[path.length - 1].p, readout).map(clip).map((p, i) => {
    const margin = critical * Math.sqrt(variance[i]);
    if (p <= 1e-12 || p >= 1 - 1e-12) return [p, clip(p - margin), clip(p + margin)];
    const factor = Math.exp(margin / (p * (1 - p)));
    return [p, p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)];
  });
}
