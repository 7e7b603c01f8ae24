-- Each cell of the square block whose lowest corner is `corner`.
CREATE TEMP MACRO block_of(corner, width) AS
corner + unnest([step // width * 4294967296 + step % width FOR step IN range(width * width)]);
