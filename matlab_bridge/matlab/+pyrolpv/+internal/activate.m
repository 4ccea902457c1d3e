function [h, slope] = activate(code, a) %#codegen
    % ACTIVATE  An activation function and its derivative, by its number in activation_codes.
    if code == 1
        h = a;
        slope = ones(size(a));
    elseif code == 2
        h = tanh(a);
        slope = 1 - h.^2;
    elseif code == 3
        h = max(a, 0);
        slope = double(a > 0);
    elseif code == 4
        h = 0.5 + 0.5 * tanh(0.5 * a);
        slope = h .* (1 - h);
    else
        h = max(a, 0) + log1p(exp(-abs(a)));
        slope = 0.5 + 0.5 * tanh(0.5 * a);
    end
end
