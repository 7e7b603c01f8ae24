SELECT hash(sum(hash(n))) FROM injection_digests AS n;
