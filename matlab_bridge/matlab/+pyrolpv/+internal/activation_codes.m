function codes = activation_codes(net)
    % ACTIVATION_CODES  The number by which activate knows each layer's function; 0 if unknown.
    known = {'linear', 'tanh', 'relu', 'sigmoid', 'softplus'};
    codes = zeros(numel(net.activations), 1);
    for code = 1:numel(known)
        codes(strcmp(net.activations, known{code})) = code;
    end
end
