function s = step_parameters(m)
    % STEP_PARAMETERS  The model as a struct that Simulink takes as a block parameter.
    %   s = pyrolpv.step_parameters(m) holds what pyrolpv.step needs, in arrays of doubles
    %   of which none is empty. The scheduling map's layers are padded with zeros to one width,
    %   so that no variable changes its size.
    %
    %   See also pyrolpv.step.
    narginchk(1, 1);
    m = pyrolpv.internal.check_model(m);
    net = m.scheduling_map;
    layers = numel(net.weights);
    width = max([numel(net.input_offset); cellfun(@numel, net.biases(:))]);

    s.n_z = m.n_z;
    s.n_u = m.n_u;
    s.M = cat(2, m.M, m.parameter_terms);
    s.origin = [zeros(m.n_z, 1); m.u_offset; m.parameter_offset];
    s.offset = [m.z_offset; m.y_offset];
    s.input_offset = net.input_offset;
    s.input_scale = net.input_scale;
    s.output_offset = [net.output_offset; zeros(width - m.n_p, 1)];
    s.output_scale = [net.output_scale; zeros(width - m.n_p, 1)];
    s.activations = pyrolpv.internal.activation_codes(net);
    s.weights = zeros(width, width, layers);
    s.biases = zeros(width, layers);
    for i = 1:layers
        [n_out, n_in] = size(net.weights{i});
        s.weights(1:n_out, 1:n_in, i) = net.weights{i};
        s.biases(1:n_out, i) = net.biases{i};
    end
end
