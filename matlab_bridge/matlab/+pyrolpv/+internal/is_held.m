function answer = is_held(m, along)
    % IS_HELD  A column that marks the signals ALONG, from located, which no input moves: the
    %   parameters, and the states that the fitted model keeps constant.
    answer = along.places > m.n_u;
    if ~isempty(along.others)
        [~, constant] = pyrolpv.internal.conserved(m);
        is_state = along.others.kinds == 2;
        answer(along.places == 0) = is_state & ismember(along.others.places, constant);
    end
end
