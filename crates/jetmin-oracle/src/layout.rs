//! The entries of a sparse matrix by row and by column, and the work that needs both.

/// An entry, as its row or its column holds it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Member {
    /// Its column in a row, or its row in a column.
    pub index: usize,
    /// Its place among the matrix's values.
    pub slot: usize,
}

/// All the rows, or all the columns.
#[derive(Clone, Debug)]
struct Lines {
    starts: Vec<usize>,
    members: Vec<Member>,
}

impl Lines {
    /// `side` is 0 for rows, and 1 for columns.
    fn new(entries: &[[usize; 2]], count: usize, side: usize) -> Self {
        let mut starts = vec![0; count + 1];
        entries.iter().for_each(|entry| starts[entry[side] + 1] += 1);
        (0..count).for_each(|line| starts[line + 1] += starts[line]);
        let (mut filled, mut members) = (starts.clone(), vec![Member::default(); entries.len()]);
        for (slot, entry) in entries.iter().enumerate() {
            members[filled[entry[side]]] = Member { index: entry[1 - side], slot };
            filled[entry[side]] += 1;
        }
        Self { starts, members }
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn get(&self, line: usize) -> &[Member] {
        &self.members[self.starts[line]..self.starts[line + 1]]
    }

    fn multiply(&self, values: &[f64], v: &[f64], out: &mut [f64]) {
        for (line, out) in out.iter_mut().enumerate() {
            *out = self.get(line).iter().map(|member| values[member.slot] * v[member.index]).sum();
        }
    }
}

/// The structure of a sparse matrix A. Its values are held apart, in the order of its entries.
#[derive(Clone, Debug)]
pub struct Layout {
    rows: Lines,
    columns: Lines,
}

impl Layout {
    /// For these `[row, column]` entries, which must lie within the size.
    pub fn new(entries: &[[usize; 2]], rows: usize, columns: usize) -> Self {
        Self { rows: Lines::new(entries, rows, 0), columns: Lines::new(entries, columns, 1) }
    }

    /// The number of entries.
    pub fn count(&self) -> usize {
        self.rows.members.len()
    }

    /// The share of the matrix that they fill.
    pub fn density(&self) -> f64 {
        self.count().max(1) as f64 / (self.rows.len() as f64 * self.columns.len() as f64)
    }

    /// The entries of a row.
    pub fn row(&self, i: usize) -> &[Member] {
        self.rows.get(i)
    }

    /// The entries of a column.
    pub fn column(&self, j: usize) -> &[Member] {
        self.columns.get(j)
    }

    /// The Euclidean norm of a column.
    pub fn column_norm(&self, values: &[f64], j: usize) -> f64 {
        self.column(j).iter().map(|member| values[member.slot].powi(2)).sum::<f64>().sqrt()
    }

    /// Writes A·v.
    pub fn apply(&self, values: &[f64], v: &[f64], out: &mut [f64]) {
        self.rows.multiply(values, v, out);
    }

    /// Writes Aᵀ·v.
    pub fn apply_transposed(&self, values: &[f64], v: &[f64], out: &mut [f64]) {
        self.columns.multiply(values, v, out);
    }

    /// A colour for each column, such that no two of one colour share a row. They are given greedily, in the natural
    /// order (Curtis, Powell and Reid).
    pub fn colours(&self) -> Vec<usize> {
        let mut colours = vec![0; self.columns.len()];
        // For each colour, the latest column that cannot take it.
        let mut barred: Vec<Option<usize>> = Vec::new();
        for column in 0..colours.len() {
            for other in self.column(column).iter().flat_map(|member| self.row(member.index)) {
                if other.index < column {
                    barred[colours[other.index]] = Some(column);
                }
            }
            let free = barred.iter().position(|&by| by != Some(column));
            colours[column] = free.unwrap_or_else(|| {
                barred.push(None);
                barred.len() - 1
            });
        }
        colours
    }

    /// The upper triangle of AᵀA with its whole diagonal, column by column; `None` if it has over `most` entries.
    pub fn gram_entries(&self, most: usize) -> Option<Vec<[usize; 2]>> {
        let (mut entries, mut seen_in) = (Vec::new(), vec![usize::MAX; self.columns.len()]);
        for j in 0..seen_in.len() {
            let first = entries.len();
            for other in self.column(j).iter().flat_map(|member| self.row(member.index)) {
                if other.index < j && std::mem::replace(&mut seen_in[other.index], j) != j {
                    entries.push([other.index, j]);
                }
            }
            entries[first..].sort_unstable();
            entries.push([j, j]);
            (entries.len() <= most).then_some(())?;
        }
        Some(entries)
    }

    /// Writes the value of each of those entries.
    pub fn write_gram(&self, values: &[f64], entries: &[[usize; 2]], out: &mut [f64]) {
        let (mut sums, mut slot) = (vec![0.0; self.columns.len()], 0);
        for j in 0..sums.len() {
            for own in self.column(j) {
                for other in self.row(own.index).iter().filter(|other| other.index <= j) {
                    sums[other.index] += values[own.slot] * values[other.slot];
                }
            }
            while let Some([i, _]) = entries.get(slot).filter(|[_, column]| *column == j) {
                out[slot] = std::mem::take(&mut sums[*i]);
                slot += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_and_colours_agree_with_the_dense_matrix() {
        let dense = [[1.0, 0.0, 2.0, 0.0], [0.0, 3.0, 4.0, 0.0], [5.0, 0.0, 0.0, 0.0]];
        let entries = [[2, 0], [1, 2], [0, 0], [1, 1], [0, 2]];
        let (layout, values) = (Layout::new(&entries, 3, 4), entries.map(|[i, j]| dense[i][j]));
        let (mut image, mut back) = ([0.0; 3], [0.0; 4]);
        layout.apply(&values, &[1.0, 10.0, 100.0, 7.0], &mut image);
        layout.apply_transposed(&values, &[1.0, 10.0, 100.0], &mut back);
        assert_eq!((image, back), ([201.0, 430.0, 5.0], [501.0, 30.0, 42.0, 0.0]));
        assert_eq!(layout.colours(), [0, 0, 1, 0]);

        let gram = layout.gram_entries(6).unwrap();
        assert_eq!(gram, [[0, 0], [1, 1], [0, 2], [1, 2], [2, 2], [3, 3]]);
        let mut found = [0.0; 6];
        layout.write_gram(&values, &gram, &mut found);
        for ([i, j], found) in gram.into_iter().zip(found) {
            assert_eq!(found, dense.iter().map(|row| row[i] * row[j]).sum::<f64>());
        }
        assert!(layout.gram_entries(5).is_none());
    }
}
