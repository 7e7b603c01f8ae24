-- The files that earlier ingests read.
SELECT file_id, path FROM source_files;
