function value = affine(terms, p)
    % AFFINE  The first page of TERMS, plus P(i) times each further one.
    value = terms(:, :, 1);
    for i = 2:size(terms, 3)
        value = value + p(i - 1) * terms(:, :, i);
    end
end
