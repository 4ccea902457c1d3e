function [z_next, y, p] = advance(s, z, u) %#codegen
    % ADVANCE  The model's equations for columns Z and U, with S from step_parameters.
    %   U has the parameters below the inputs.
    %   Every size follows from those of the arguments, as generated code needs.
    point = [z; u];
    h = zeros(size(s.biases, 1), 1);
    h(1:numel(point)) = (point - s.input_offset) ./ s.input_scale;
    for i = 1:size(s.biases, 2)
        h = pyrolpv.internal.activate(s.activations(i), s.weights(:, :, i) * h + s.biases(:, i));
    end
    h = s.output_offset + s.output_scale .* h;
    p = h(1:size(s.M, 3) - 1, 1);

    M = s.M(:, :, 1);
    for i = 1:numel(p)
        M = M + p(i) * s.M(:, :, i + 1);
    end
    out = M * (point - s.origin) + s.offset;
    z_next = out(1:numel(z), 1);
    y = out(numel(z) + 1:end, 1);
end
