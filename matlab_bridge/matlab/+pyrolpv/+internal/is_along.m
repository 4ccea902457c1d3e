function answer = is_along(m)
    % IS_ALONG  Whether m is a form along named signals, in either time base.
    answer = isfield(m, 'p_weights') && ~isempty(m.along);
end
