-- The square cell that holds a place (x, y, z), moved by `offset_cells` along both axes of a plane onto which the sky
-- is projected. The projection only shrinks distances, so near neighbours lie in adjacent cells. `axes` holds the
-- plane's two axes, each divided by the width of a cell. Adding 1 to a cell steps along a row, and 2^32 up a column.
CREATE TEMP MACRO cell_of(x, y, z, axes, offset_cells) AS
floor(x * axes[1] + y * axes[2] + z * axes[3] + offset_cells)::BIGINT * 4294967296
+ floor(x * axes[4] + y * axes[5] + z * axes[6] + offset_cells)::BIGINT;
