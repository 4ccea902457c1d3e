function [tolerance, pairs] = take_tolerance(pairs)
    % TAKE_TOLERANCE  SVDTolerance out of name-value pairs, with LPVcore's default.
    tolerance = sqrt(eps);
    at = find(strcmp(pairs, 'SVDTolerance'));
    if ~isempty(at)
        tolerance = pairs{at + 1};
        pairs(at:at + 1) = [];
    end
end
