function z = project(m, s)
    % PROJECT  The reduced states of full states S, each with a column a sample.
    z = m.W' * (s - m.x_offset);
    if ~isempty(m.encoder)
        z = z + pyrolpv.internal.network(m.encoder, s);
    end
end
